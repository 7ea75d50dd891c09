"""The extensive form as whole commands, beside one Pyomo model a scenario joined by mpi-sppy.

`--quick` leaves that baseline out: it takes many minutes and about 10 GB.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

from measure import CASES, WINDBID, print_row, run, solve
from tenfold import vpp_30000

BASELINE_LIMIT_SECONDS = 900


def median_of(count, name, command):
    runs = [command() for _ in range(count)]
    seconds, peak_mb = statistics.median(each.seconds for each in runs), max(each.peak_mb for each in runs)
    print_row(name, f"{seconds:.2f}", f"{peak_mb:.0f}")
    return seconds, peak_mb


def solved(case):
    done, summary = solve(case, "--method", "ef")
    if summary is None or summary["status"] != "optimal":
        raise SystemExit(f"{case} was not solved:\n{done.output}")
    return done


def main(folder):
    print_row("Command", "Seconds", "MB")
    print_row("---", "---", "---")
    print_row("`--help`", f"{statistics.median(run(*WINDBID, '--help').seconds for _ in range(5)):.2f}", "")
    base = median_of(5, "`solve` vpp-3000", lambda: solved(CASES / "vpp-3000"))
    larger = vpp_30000(folder)
    grown = median_of(3, "`solve` vpp-3000 with 30,000 scenarios", lambda: solved(larger))
    for name in ("vpp-3000-risk", "contracts-1120", "drx-100"):
        median_of(3, f"`solve` {name}", lambda name=name: solved(CASES / name))
    rolling = (*WINDBID, "rolling", CASES / "contracts-1120", "--out", folder / "rolling", "--no-report")
    median_of(3, "`rolling` contracts-1120", lambda: run(*rolling))
    time_ratio, memory_ratio = np.divide(grown, base)
    print(f"\nTen times the scenarios: {time_ratio:.1f} × the time, {memory_ratio:.1f} × the memory")
    if "--quick" in sys.argv:
        return
    stock = run(
        *("timeout", BASELINE_LIMIT_SECONDS, sys.executable, "-m", "mpisppy.generic_cylinders"),
        *("--module-name", "windbid.scenario_creators.vpp", "--case", CASES / "vpp-3000"),
        *("--EF", "--EF-solver-name", "highs"),
        cwd=folder,
        allowed=(0, 124),
    )
    ending = "stopped unfinished" if stock.exit_status else stock.output.splitlines()[-1]
    print(f"A model a scenario: {stock.seconds:.0f} s and {stock.peak_mb:.0f} MB ({ending})")
    print(f"That is {stock.seconds / base[0]:.0f} × the time and {stock.peak_mb / base[1]:.0f} × the memory")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
