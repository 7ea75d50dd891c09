"""A 100-point sweep on one worker and on two: python benchmarks/sweep.py [CASE]

HiGHS branches with a second thread, so a lone worker is timed both free and held to one core.
"""

import csv
import os
import sys
import tempfile
from pathlib import Path

from measure import CASES, WINDBID, print_row, run

GRID = ("--vary", "battery.*.power_mw=1:10:1", "--vary", "battery.*.energy_mwh=10:55:5")


def sweep(case, workers, cores):
    """Its seconds, those in solves for each worker, and the objectives."""
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    with tempfile.TemporaryDirectory() as folder:
        command = (*WINDBID, "sweep", case, *GRID, "--workers", workers, "--out", folder)
        seconds = run("taskset", "--cpu-list", allowed, *command).seconds
        rows = list(csv.DictReader((Path(folder) / "sweep.csv").read_text().splitlines()))
    solving_seconds = sum(float(row["seconds"]) for row in rows) / workers
    return seconds, solving_seconds, [float(row["objective"]) for row in rows]


def main(case=CASES / "vpp-3000"):
    print_row("Workers", "Cores", "Seconds", "Of that in solves", "Two workers are faster by")
    print_row(*["---"] * 5)
    runs = {(workers, cores): sweep(case, workers, cores) for workers, cores in ((2, 2), (1, 2), (1, 1))}
    fastest_seconds, _, expected = runs[2, 2]
    for shape, (seconds, solving_seconds, _) in runs.items():
        print_row(*shape, f"{seconds:.0f}", f"{solving_seconds:.0f}", f"{seconds / fastest_seconds:.2f} ×")
    if any(objectives != expected for _, _, objectives in runs.values()):
        raise SystemExit("the objectives depend on the number of workers")


if __name__ == "__main__":
    main(*sys.argv[1:])
