"""Progressive hedging as whole commands, beside the extensive form and mpi-sppy's stock PH.

Name cases to run only those. The extensive form gets the same gap; it and stock PH have a time limit.
"""

import math
import re
import sys
import tempfile

from windbid.api.loading import load_problem
from windbid.models.formulation.bundles import bundle_layout
from windbid.uncertainty.stages import Stage

from measure import CASES, print_row, run, solve

GAPS = {
    "vpp-3000": 0.002,
    "contracts-1120": 0.005,
    "vpp-3000-risk": 0.005,
    "drx-100": 0.002,
    "drx-1000": 0.005,
}
EF_LIMIT_SECONDS = 180
STOCK_LIMIT_SECONDS = 45


def described(done, summary):
    outcome = (
        "no bids" if summary is None else "no bound" if summary["gap"] is None else f"{summary['gap']:.2%}"
    )
    return f"{done.seconds:.1f} s, {done.peak_mb:,.0f} MB, {outcome}"


def stock_hedging(case):
    """The hub alone, on bundles of the same size: it yields neither feasible bids nor a bound."""
    problem = load_problem(case)
    size = math.ceil(problem.tree.node_count(Stage.DELIVERY) / len(bundle_layout(problem, ranks=2)))
    with tempfile.TemporaryDirectory() as folder:
        done = run(
            *("timeout", STOCK_LIMIT_SECONDS, "mpiexec", "-n", 2),
            *(sys.executable, "-m", "mpisppy.generic_cylinders"),
            *("--module-name", "windbid.scenario_creators.portfolio", "--case", case, "--bundle-size", size),
            *("--solver-name", "highs", "--max-iterations", 1000, "--display-progress"),
            cwd=folder,
            allowed=(0, 124),
        )
    iterations = len(re.findall("After PH Iteration", done.output))
    return f"{iterations} iterations in {done.seconds:.0f} s"


def main():
    print_row("Case", "`--gap`", "`ph`, 2 ranks", "`ph`, 1 process", "`ef`", "Stock PH, 2 ranks")
    print_row(*["---"] * 6)
    for name in sys.argv[1:] or GAPS:
        case, gap = CASES / name, ("--gap", GAPS[name])
        ours = [described(*solve(case, *gap, "--method", "ph", "--ranks", ranks)) for ranks in (2, 1)]
        whole = described(*solve(case, *gap, "--method", "ef", "--time-limit", EF_LIMIT_SECONDS))
        print_row(name, GAPS[name], *ours, whole, stock_hedging(case))


if __name__ == "__main__":
    main()
