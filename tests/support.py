"""Helpers shared by the tests."""

import atexit
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("WINDBID_DATA", ROOT.parent / "shared" / "data"))

needs_real_data = pytest.mark.skipif(not DATA.is_dir(), reason="set WINDBID_DATA to the real data")
needs_mpi = pytest.mark.skipif(not shutil.which("mpiexec"), reason="install the mpich extra")

CASES = ROOT / "tests" / "cases"
WINDBID = [sys.executable, "-m", "windbid"]


@functools.cache
def warm_python():
    """The command that stands for `python` in `warm_start.py`. Its server ends with this process."""
    if sys.platform != "linux":
        return [sys.executable]
    folder, script = tempfile.TemporaryDirectory(), str(Path(__file__).with_name("warm_start.py"))
    address = f"{folder.name}/socket"
    server = subprocess.Popen(
        [sys.executable, script, address], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    assert server.stdout.readline() == b"ready\n"
    atexit.register(folder.cleanup)
    atexit.register(server.communicate)
    return [sys.executable, "-S", script, address]


def run_windbid(*arguments, **options):
    """Run the command as a user does; bad input must never show a traceback."""
    # Other options, such as another environment, bear on how Python starts.
    command = [*warm_python(), "-m", "windbid"] if options.keys() <= {"cwd"} else WINDBID
    done = subprocess.run(
        [*command, *map(str, arguments)], capture_output=True, text=True, timeout=600, check=False, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done
