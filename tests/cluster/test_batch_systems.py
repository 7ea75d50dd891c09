import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import windbid
from windbid.cluster.workers.cluster_file import read_cluster_file
from windbid.errors import InputError

from support import CASES


def has_test_slurm():
    """Only a Slurm of one node, so that the tests never submit to a real cluster."""
    if "SLURM_CONF" not in os.environ or not shutil.which("sinfo"):
        return False
    nodes = subprocess.run(["sinfo", "--noheader", "--Node", "--format=%N"], capture_output=True, check=False)
    return len(set(nodes.stdout.split())) == 1


needs_slurm = pytest.mark.skipif(not has_test_slurm(), reason="start a one-node Slurm with .ci/start-slurm")


@pytest.fixture
def folder(tmp_path):
    return windbid.example("cluster", tmp_path).parent


def submit(folder, *arguments):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["sbatch", "--parsable", "--time=10", *map(str, arguments)]
    job = subprocess.check_output(command, cwd=folder, env=os.environ | {"PATH": path}, text=True).strip()
    # Not `sbatch --wait`, which soon looks only twice a minute.
    query = ["squeue", "--noheader", "--states=all", "--format=%T", "--job", job]
    while (state := subprocess.check_output(query, text=True).strip()) in (
        "PENDING",
        "RUNNING",
        "COMPLETING",
    ):
        time.sleep(0.2)
    assert state == "COMPLETED", [log.read_text() for log in (*folder.glob("*.log"), *folder.glob("logs/*"))]


@needs_slurm
def test_the_solve_template_runs_on_two_ranks(folder):
    submit(folder, "solve.sbatch", CASES / "vpp-small", "--out", "result", "--no-report")
    summary = json.loads((folder / "result" / "summary.json").read_text())
    optimum = json.loads((CASES / "vpp-small" / "expected.json").read_text())["objective"]
    assert (summary["method"], summary["ranks"], summary["status"]) == ("benders", 2, "optimal")
    assert optimum * (1 - 5e-3) <= summary["objective"] <= optimum + 1e-3 <= summary["bound"] + 2e-3


@needs_slurm
def test_the_sweep_template_runs_through_dask_jobqueue(folder):
    with (folder / "slurm.toml").open("a") as file:
        file.write('interface = "lo"\n')
    case = CASES / "wind-alone"
    submit(folder, "sweep.sbatch", case, "--vary", "risk.weight=0,1", "--out", "sweep", "--no-report")
    singles = [windbid.solve(case, overrides={"risk.weight": weight}).objective for weight in (0, 1)]
    assert list(pd.read_csv(folder / "sweep" / "sweep.csv")["objective"]) == pytest.approx(singles, rel=1e-9)
    assert any("Registered to" in log.read_text() for log in folder.glob("logs/*"))


@needs_slurm
def test_a_job_that_slurm_refuses_is_bad_input(folder):
    with (folder / "slurm.toml").open("a") as file:
        file.write('interface = "lo"\nqueue = "absent"\n')
    with pytest.raises(InputError, match="invalid partition"):
        windbid.sweep(CASES / "wind-alone", {"risk.weight": [0]}, cluster=folder / "slurm.toml")


def test_every_fault_of_a_cluster_file_is_listed(tmp_path):
    (tmp_path / "bad.toml").write_text(
        'kind = "lsf"\ncores = 0\nmemory = "4"\nwaltime = "1:00"\nprocesses = 1'
    )
    with pytest.raises(InputError) as refusal:
        read_cluster_file(tmp_path / "bad.toml")
    keys = [fault.where.rpartition(" ")[2] for fault in refusal.value.faults]
    assert keys == ["kind", "cores", "memory", "waltime", "processes"]
    assert "did you mean `walltime`" in str(refusal.value)
