"""Six battery sizes beside a 50 MW farm in NO1: python benchmarks/battery_sizes.py [flags of `backtest`]

Give --cluster FILE to run it on Slurm, and --out DIR to keep its report.
"""

import resource
import sys
import tempfile
from pathlib import Path

from measure import WINDBID, beside_data, run

SIZES = ",".join(f"[{mw},{2 * mw}]" for mw in (0, 2, 5, 10, 20, 40))


def main(*flags):
    with tempfile.TemporaryDirectory() as scratch:
        case = beside_data("battery-sizes", Path(scratch))
        days = ("--from", "2025-01-01", "--to", "2025-12-02")
        vary = ("--vary", f"battery.main.power_mw,battery.main.energy_mwh={SIZES}")
        place = () if {"--cluster", "--scheduler", "--workers"} & set(flags) else ("--workers", 2)
        done = run(*WINDBID, "backtest", case, *days, *vary, *place, "--out", Path(scratch) / "out", *flags)
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        print(done.output)
        print(f"{done.seconds:.0f} s in all, and {used.ru_utime + used.ru_stime:.0f} s of CPU outside jobs")


if __name__ == "__main__":
    main(*sys.argv[1:])
