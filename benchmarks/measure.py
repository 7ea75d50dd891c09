"""Time whole commands, as a user would run them."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("WINDBID_DATA", ROOT.parent / "shared" / "data"))
CASES = ROOT / "tests" / "cases"
WINDBID = [sys.executable, "-m", "windbid"]


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float
    """That of the largest single process."""
    exit_status: int
    output: str


def run(*command, cwd=None, allowed=(0,)):
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, cwd=cwd)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        done = Run(seconds, usage.ru_maxrss / 1024, process.returncode, log.read())
    if allowed is not None and done.exit_status not in allowed:
        raise SystemExit(f"{command} ended with {done.exit_status}:\n{done.output}")
    return done


def solve(case, *flags, python=sys.executable):
    """The run of `windbid solve --no-report`, and its summary, which is None if it found no bids."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "result"
        done = run(
            python,
            "-P",
            "-m",
            "windbid",
            "solve",
            case,
            "--out",
            out,
            "--no-report",
            *flags,
            allowed=(0, 1, 4),
        )
        return done, json.loads((out / "summary.json").read_text()) if out.exists() else None


def beside_data(name, folder):
    """A copy of one of benchmarks/cases in that folder, among links to the real data."""
    if not DATA.is_dir():
        raise SystemExit("set WINDBID_DATA to the folder that holds the data")
    for data in DATA.iterdir():
        (folder / data.name).symlink_to(data.resolve())
    return shutil.copy(ROOT / "benchmarks" / "cases" / f"{name}.toml", folder)


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
