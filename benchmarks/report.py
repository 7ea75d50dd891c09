"""What report.html adds to `windbid solve`: each example, and a day of 100 periods.

The solve's own seconds are taken out of both runs, since they vary by more than the report costs.
"""

import json
import statistics
import tempfile
from pathlib import Path

from measure import WINDBID, print_row, run

REPEATS = 3
QUARTER_HOURS = (
    "delivery.period_minutes=15",
    "delivery.day=2025-04-06",
    "delivery.timezone=Australia/Sydney",
)
CASES = [(name, ()) for name in ("hybrid", "sites", "vpp", "dr-contracts", "reserve", "drx", "portfolio")]
CASES.append(("portfolio", tuple(word for change in QUARTER_HOURS for word in ("--set", change))))


def seconds_besides_solving(folder, *flags):
    done = run(*WINDBID, "solve", folder, "--out", folder / "result", "--gap", 0.01, *flags)
    summary = json.loads((folder / "result" / "summary.json").read_text())
    return done.seconds - summary["seconds"], summary["periods"]


print_row("Example", "Periods", "Seconds added (median)", "kB")
print_row(*["---"] * 4)
for name, flags in CASES:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run(*WINDBID, "example", name, folder)
        added = []
        for _ in range(REPEATS):
            without, periods = seconds_besides_solving(folder, *flags, "--no-report")
            added.append(seconds_besides_solving(folder, *flags)[0] - without)
        size_kb = (folder / "result" / "report.html").stat().st_size / 1000
        print_row(name, periods, f"{statistics.median(added):.1f}", f"{size_kb:.0f}")
