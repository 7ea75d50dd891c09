"""The methods that split a tree, as whole commands, beside the extensive form and mpi-sppy's hub and spokes.

Name cases to run only those. All get the same gap, and the last two have a time limit.
"""

import re
import sys
import tempfile

from measure import CASES, print_row, run, solve

GAPS = {
    "vpp-3000": 0.002,
    "contracts-1120": 0.005,
    "vpp-3000-risk": 0.005,
    "drx-100": 0.002,
    "drx-1000": 0.005,
}
LIMIT_SECONDS = 120


def described(done, summary):
    outcome = (
        "no bids" if summary is None else "no bound" if summary["gap"] is None else f"{summary['gap']:.2%}"
    )
    return f"{done.seconds:.1f} s, {done.peak_mb:,.0f} MB, {outcome}"


def hub_and_spokes(case, gap):
    """mpi-sppy's own driver, with a rank for the hub and for each spoke."""
    with tempfile.TemporaryDirectory() as folder:
        done = run(
            *("mpiexec", "-n", 3, sys.executable, "-m", "mpi4py", "-m", "mpisppy.generic_cylinders"),
            *(
                "--module-name",
                "windbid.scenario_creators.portfolio",
                "--case",
                case,
                "--solver-name",
                "windbid",
            ),
            *("--lagrangian", "--xhatshuffle", "--rel-gap", gap, "--max-iterations", 1000),
            *("--time-limit", LIMIT_SECONDS),
            cwd=folder,
        )
    return f"{done.seconds:.1f} s, {float(re.findall(r'(inf|[0-9.]+)%', done.output)[-1]):.2f}%"


def main():
    print_row("Case", "`--gap`", "`benders`, 2 ranks", "`ph`, 2 ranks", "`ef`", "Hub and spokes, 3 ranks")
    print_row(*["---"] * 6)
    for name in sys.argv[1:] or GAPS:
        case, gap = CASES / name, ("--gap", GAPS[name])
        split = [
            described(*solve(case, *gap, "--method", method, "--ranks", 2)) for method in ("benders", "ph")
        ]
        whole = described(*solve(case, *gap, "--method", "ef", "--time-limit", LIMIT_SECONDS))
        print_row(name, GAPS[name], *split, whole, hub_and_spokes(case, GAPS[name]))


if __name__ == "__main__":
    main()
