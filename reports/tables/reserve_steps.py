"""The bids in a reserve product's own auction, as a table to read."""

import numpy as np
import pandas as pd

from windbid.models.markets.clearing import offered_steps
from windbid.reports.formatting import clock_labels, power_decimals
from windbid.runners.solution import Solution


def steps_table(solution: Solution) -> pd.DataFrame:
    """A row for each block: its start, the forecast price, the award expected at that, and its steps."""
    problem, product = solution.problem, solution.problem.reserve_auction[0]
    steps, digits = offered_steps(problem, solution.decisions), power_decimals(problem.size_mw)
    assert steps is not None
    block = product.blocks(problem.calendar)
    starts, rows = np.flatnonzero(np.diff(block, prepend=-1)), steps.rows()
    price = np.bincount(block, problem.paths(product.price).mean(problem.tree.probability)) / np.bincount(
        block
    )
    return pd.DataFrame(
        {
            "block": np.array(clock_labels(problem.calendar))[starts],
            "mean price": price,
            "expected award": solution.decisions[f"{product.label}.offer_mw"].values[0, starts],
            "steps (MW from price)": [
                ", ".join(f"{mw:.{digits}f} from {least:.2f}" for t, least, mw in rows if t == start and mw)
                or "none"
                for start in starts
            ],
        }
    )
