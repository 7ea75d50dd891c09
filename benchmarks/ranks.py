"""One rank's share of a 100,000-scenario DRX tree over 1,000 ranks, and the work that stays on rank 0.

python benchmarks/ranks.py. The tree has 100 prices with 1,000 days each, in ten Parquet files.
"""

import pickle
import shutil
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from measure import CASES, print_row, run

RANKS, PRICE_COPIES, DAY_COPIES = 1000, 10, 10


def write_tree(folder):
    """drx-1000 with every price and every day copied ten times, each copy a little changed."""
    import numpy as np
    import pandas as pd

    case, random = shutil.copytree(CASES / "drx-1000", folder / "drx-100000"), np.random.default_rng(0)
    prices, days = (pd.read_csv(case / f"{name}.csv") for name in ("price", "day"))
    series, copies = list(days.columns[4:]), []
    for p in range(PRICE_COPIES):
        share = prices.probability / PRICE_COPIES if "probability" in prices else 1 / (10 * PRICE_COPIES)
        spot = prices.spot * random.uniform(0.95, 1.05, len(prices))
        copies.append(prices.assign(scenario=prices.scenario + f"-{p}", probability=share, spot=spot))
        under = pd.concat(days.assign(scenario=days.scenario + f"-{d}") for d in range(DAY_COPIES))
        under[series] *= random.uniform(0.95, 1, (len(under), len(series)))
        under = under.assign(parent=under.parent + f"-{p}", probability=under.probability / DAY_COPIES)
        under.to_parquet(case / f"days-{p}.parquet", index=False)
    pd.concat(copies).to_csv(case / "price.csv", index=False)
    return case


@contextmanager
def timed(step):
    started = time.process_time()
    yield
    peak_mb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    print_row(step, f"{time.process_time() - started:.2f}", f"{peak_mb:,.0f}")


def be_a_rank(file):
    with timed("Another rank: import, take its share and build it"):
        from windbid.runners.benders.recourse import Recourse
        from windbid.runners.mpi.ranks import Ranks
        from windbid.runners.stopping import Deadline

        own, start = pickle.loads(file.read_bytes())
        recourse = Recourse(own, Ranks(), Deadline(), None)
        recourse.build(len(start))
    for step in ("solve its subproblems from cold", "solve them again"):
        with timed(f"Another rank: {step}"):
            recourse.evaluate(start := 0.98 * start)


def be_rank_0(case):
    from windbid.api.loading import load_problem
    from windbid.models.formulation.size import estimate_size
    from windbid.runners.benders.master import MasterModel
    from windbid.runners.benders.partition import partition
    from windbid.runners.benders.recourse import Assignment
    from windbid.runners.benders.start import sampled_start
    from windbid.runners.decomposition.portion import Portions
    from windbid.runners.stopping import Deadline
    from windbid.uncertainty.stages import Stage

    with timed("Rank 0: read and check the files"):
        problem = load_problem(case, {"uncertainty.day.file": "days-*.parquet"})
    with timed(f"Rank 0: cut and pack {RANKS:,} shares"):
        split, per_node = partition(problem, ranks=RANKS), estimate_size(problem).per_node
        portions, widths = (
            Portions(problem, split.bundles, RANKS),
            (per_node[Stage.GATE], per_node[Stage.INTRADAY]),
        )
        for rank in range(portions.count):
            own = Assignment.of(portions[rank], split, problem.tree.node[Stage.INTRADAY], widths, {})
            size = len(pickle.dumps(own))
    with timed("Rank 0: build the master and find a start"):
        MasterModel(problem, split)
        start = sampled_start(problem, Deadline())
    (case / "share").write_bytes(pickle.dumps((own, start)))
    print(run(sys.executable, __file__, case / "share").output, end="")
    print(
        f"A share holds {len(own.portion.scenarios)} of {len(problem.tree):,} scenarios in "
        f"{size / 1e3:.0f} kB"
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        be_a_rank(Path(sys.argv[1]))
    else:
        print_row("Step", "CPU seconds", "Peak MB so far")
        print_row(*["---"] * 3)
        with tempfile.TemporaryDirectory() as scratch:
            be_rank_0(write_tree(Path(scratch)))
