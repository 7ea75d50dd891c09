"""Helpers shared by the tests."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("WINDBID_DATA", ROOT.parent / "shared" / "data"))

needs_real_data = pytest.mark.skipif(not DATA.is_dir(), reason="set WINDBID_DATA to the real data")
needs_mpi = pytest.mark.skipif(not shutil.which("mpiexec"), reason="install the mpich extra")

CASES = ROOT / "tests" / "cases"
WINDBID = [sys.executable, "-m", "windbid"]


def run_windbid(*arguments, **options):
    """Run the command as a user does; bad input must never show a traceback."""
    done = subprocess.run(
        [*WINDBID, *map(str, arguments)], capture_output=True, text=True, timeout=600, check=False, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done
