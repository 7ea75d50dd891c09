"""Once something is sold there are always bids, which miss the soft limits by as little as possible."""

import numpy as np
from test_properties import PERIODS, as_problem, portfolio

from windbid.models.case.loading import load_case, prepare
from windbid.models.day.state import State
from windbid.models.markets.clearing import awarded_trades, cleared_trades, standing

from portfolios import solved


def after_trouble(seed, parts):
    """The second auction of a random plant, after outages, and with its battery empty or full."""
    case, factors = portfolio(seed, parts)
    rng = np.random.default_rng([seed, 1])
    case["auction"] = [
        {"name": "ida", "closes": "D-1 22:00", "price": rng.uniform(-10, 90, PERIODS).tolist()}
    ]
    case["auction"][0] |= [{}, {"limit_mw": 1}, {"hours": ["01:00", "03:00"]}, {"offer": "curve"}][
        rng.integers(4)
    ]
    if rng.random() < 0.5:
        case["balancing"]["deliberate_limit_mw"] = rng.uniform(0, 2)
    for battery in case.get("battery", ()):
        battery |= {"final_mwh": battery["initial_mwh"], "max_cycles": 1}
    first = as_problem(case, factors)
    decisions = solved(first, gap=0.01).solution.decisions
    trades = (
        *cleared_trades(first, decisions, factors[0].series["spot"][0]),
        *awarded_trades(first, decisions),
    )
    for kind in sorted({"wind", "solar", "battery", "thermal"} & case.keys()):
        if rng.random() < 0.4:
            case[kind][0]["available_mw"] = rng.choice([0, 0.5, 9], PERIODS).tolist()
    for battery in case.get("battery", ()):
        battery |= {
            "initial_mwh": rng.choice([0, battery["energy_mwh"]]),
            "max_cycles": rng.choice([0.0, 1.0]),
        }
    return prepare(
        load_case(case), factors, state=State("ida", trades=trades, taken=standing(first, decisions))
    )
