"""Whole commands against another checkout, in one run: python benchmarks/against.py PYTHON [ROW ...]

PYTHON is the interpreter in which that other windbid is installed. Rows are chosen by their first word.
Short commands take turns several times, and their medians count.
"""

import statistics
import sys
import tempfile
from pathlib import Path

from measure import CASES, DATA, beside_data, print_row, solve
from tenfold import drx_10000
from trader import with_scenario_files

HEDGED, CUT = ("--method", "ph", "--ranks", 2), ("--method", "benders", "--ranks", 2)
MOST_TURNS, ENOUGH_SECONDS = 9, 60


def rows(folder):
    """For each name: what makes the case, the other checkout's flags, and each set of ours."""
    return {
        "drx-1000": (lambda: CASES / "drx-1000", HEDGED, [(*CUT, "--gap", 5e-4), CUT, HEDGED]),
        "drx-10000": (lambda: drx_10000(folder), HEDGED, [(*CUT, "--gap", 1e-3)]),
        "vpp-3000": (lambda: CASES / "vpp-3000", (), [()]),
        "vpp-3000-risk": (lambda: CASES / "vpp-3000-risk", (), [()]),
        "contracts-1120": (lambda: CASES / "contracts-1120", (), [()]),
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
        case, commands = make(), [(other_python, theirs), *((sys.executable, each) for each in ours)]
        turns = []
        while len(turns) < MOST_TURNS and sum(x.seconds for turn in turns for x, _ in turn) < ENOUGH_SECONDS:
            turns.append([solve(case, *flags, python=python) for python, flags in commands])
        seconds = [statistics.median(done.seconds for done, _ in runs) for runs in zip(*turns, strict=True)]
        for (_, flags), own, (done, summary) in zip(commands, seconds, turns[0], strict=True):
            figures = f"{own:.2f}", f"{own / seconds[0]:.2f}", f"{done.peak_mb:,.0f}"
            version = summary["versions"]["windbid"]
            print_row(name, version, " ".join(map(str, flags)), *figures, f"{summary['gap']:.3%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2:], Path(scratch))
