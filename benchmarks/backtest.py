"""Backtests on real data: python benchmarks/backtest.py hornsrev|no1 [flags of `windbid backtest`]

Later flags win, so --from, --to, --workers and --out replace those given here.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from measure import DATA, WINDBID, run

PLANTS = {"hornsrev": ("dk1-2017-hornsrev", 2017), "no1": ("no1-2024", 2024)}


def main(name="hornsrev", *flags):
    if name not in PLANTS:
        raise SystemExit(__doc__)
    data, year = PLANTS[name]
    if not (DATA / data).is_dir():
        raise SystemExit(f"set WINDBID_DATA to the folder that holds {data}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / data).symlink_to((DATA / data).resolve())
        case = shutil.copy(Path(__file__).parent / "cases" / f"{name}.toml", folder)
        days = ("--from", f"{year}-03-01", "--to", f"{year}-12-31")
        done = run(*WINDBID, "backtest", case, *days, "--workers", 2, "--out", folder / "result", *flags)
    print(done.output)
    print(f"{done.seconds:.1f} s in all; the largest process took {done.peak_mb:.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
