"""A 100-point sweep on one worker and on two: python benchmarks/sweep.py [CASE]"""

import csv
import sys
import tempfile
from pathlib import Path

from measure import CASES, WINDBID, print_row, run

GRID = ("--vary", "battery.*.power_mw=1:10:1", "--vary", "battery.*.energy_mwh=10:55:5")


def main(case=CASES / "vpp-3000"):
    print_row("workers", "points", "seconds", "of that in solves, a worker", "speed-up")
    print_row(*["---"] * 5)
    seconds, objectives = {}, {}
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            seconds[workers] = run(
                *WINDBID, "sweep", case, *GRID, "--workers", workers, "--out", folder
            ).seconds
            rows = list(csv.DictReader((Path(folder) / "sweep.csv").read_text().splitlines()))
        objectives[workers] = [float(row["objective"]) for row in rows]
        solving = sum(float(row["seconds"]) for row in rows) / workers
        speed_up = seconds[1] / seconds[workers]
        print_row(workers, len(rows), f"{seconds[workers]:.1f}", f"{solving:.1f}", f"{speed_up:.2f}")
    if objectives[1] != objectives[2]:
        raise SystemExit("the objectives depend on the number of workers")


if __name__ == "__main__":
    main(*sys.argv[1:])
