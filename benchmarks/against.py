"""Whole commands against another checkout, in one run: python benchmarks/against.py PYTHON [ROW ...]

PYTHON is the interpreter in which that other windbid is installed. Rows are chosen by their first word.
"""

import sys
import tempfile
from pathlib import Path

from measure import CASES, DATA, beside_data, print_row, solve
from tenfold import drx_10000
from trader import with_scenario_files

HEDGED, CUT = ("--method", "ph", "--ranks", 2), ("--method", "benders", "--ranks", 2)


def rows(folder):
    """For each name: what makes the case, the other checkout's flags, and each set of ours."""
    return {
        "drx-1000": (lambda: CASES / "drx-1000", HEDGED, [(*CUT, "--gap", 5e-4), CUT, HEDGED]),
        "drx-10000": (lambda: drx_10000(folder), HEDGED, [(*CUT, "--gap", 1e-3)]),
        "vpp-3000": (lambda: CASES / "vpp-3000", (), [()]),
        "trader-400": (lambda: DATA.parent / "cases" / "trader-400", (), [()]),
        "trader-2500": (
            lambda: with_scenario_files(beside_data("trader", folder), folder / "large", 50),
            ("--gap", 1e-3),
            [("--gap", 1e-3)],
        ),
    }


def main(other_python, names, folder):
    print_row("Case", "windbid", "Flags", "Seconds", "Ratio", "MB", "Proven gap")
    print_row(*["---"] * 7)
    for name, (make, theirs, ours) in rows(folder).items():
        if names and name not in names:
            continue
        case, reference = make(), None
        for python, flags in [(other_python, theirs), *((sys.executable, each) for each in ours)]:
            done, summary = solve(case, *flags, python=python)
            reference = reference or done.seconds
            figures = f"{done.seconds:.1f}", f"{done.seconds / reference:.2f}", f"{done.peak_mb:,.0f}"
            version = summary["versions"]["windbid"]
            print_row(name, version, " ".join(map(str, flags)), *figures, f"{summary['gap']:.3%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2:], Path(scratch))
