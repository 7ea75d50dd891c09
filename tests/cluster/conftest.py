import os
import shutil
import subprocess

import pytest

from windbid.cluster.workers.pool import open_pool


@pytest.fixture(scope="session")
def client():
    """A real scheduler with two worker processes."""
    with open_pool(workers=2) as pool:
        pool.tend(2)
        pool.client.wait_for_workers(2, timeout=300)
        yield pool.client


STAND_INS = {
    "sbatch": """
script=$(mktemp "$SPOOL/XXXXXX.sh"); cp "$1" "$script"; stat -c %a "$1" >"$SPOOL/mode"
setsid $ON_NODE bash "$script" >"$script.log" 2>&1 </dev/null &
touch "$SPOOL/$!.job"; echo "Submitted batch job $!"
""",
    "squeue": """
for job in "$SPOOL"/*.job; do
    number=$(basename "$job" .job)
    if grep -qs "^State:.[^Z]" "/proc/$number/status"; then echo "$number"; else rm -f "$job"; fi
done
""",
    "scancel": '[ -e "$SPOOL/$1.job" ] && kill -KILL "-$1"',
}


@pytest.fixture
def spool(tmp_path, monkeypatch):
    """Slurm's three commands, played by scripts. A job's number is its process group's."""
    if not shutil.which("setsid"):
        pytest.skip("needs setsid")
    (folder := tmp_path / "spool").mkdir()
    for name, text in STAND_INS.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SPOOL", str(folder))
    monkeypatch.setenv("ON_NODE", "")
    yield folder
    for number in subprocess.check_output(["squeue"], text=True).split():
        subprocess.run(["scancel", number], check=False)
