"""Real processes that are killed, interrupted, or kept out."""

import asyncio
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import dask.config
import pandas as pd
import psutil
import pytest
from distributed.core import rpc

import windbid
from windbid.cluster.checkpoint import Checkpoint
from windbid.cluster.workers.keys import temporary_security
from windbid.cluster.workers.packing import PackedCase
from windbid.cluster.workers.pool import open_pool
from windbid.cluster.workers.tasks import Task, run_tasks
from windbid.errors import InputError, WindbidError
from windbid.runners.stopping import Deadline

from support import CASES, WINDBID, run_windbid

WIND = CASES / "wind-alone"


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_sweep_survives_a_killed_worker_and_ctrl_c_and_then_resumes(tmp_path):
    arguments = [
        "sweep",
        WIND,
        "--vary",
        "risk.weight=0:0.59:0.01",
        "--workers",
        "2",
        "--no-report",
        "--out",
        tmp_path,
    ]
    checkpoint = tmp_path / "checkpoint.jsonl"

    def stored():
        return checkpoint.read_text().count("\n") if checkpoint.exists() else 0

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*WINDBID, *arguments], start_new_session=True, **pipes) as sweep:
        wait_until(lambda: stored() >= 2, sweep)
        parent = psutil.Process(sweep.pid)
        workers = parent.children()
        sockets = [each for process in (parent, *workers) for each in process.net_connections()]
        workers[0].kill()
        wait_until(lambda: stored() >= 10 and {*parent.children()} - {*workers}, sweep)
        workers = parent.children()
        os.killpg(sweep.pid, signal.SIGINT)
        _, said = sweep.communicate()
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert (sweep.returncode, "Traceback" in said, "run again" in said) == (4, False, True), said
    assert all(map(has_ended, workers))
    first = pd.read_csv(tmp_path / "sweep.csv")
    assert set(first["status"]) == {"optimal", "pending"}

    assert run_windbid(*arguments).returncode == 0
    table, kept = pd.read_csv(tmp_path / "sweep.csv"), first["status"] == "optimal"
    assert list(table["status"]) == ["optimal"] * 60
    assert list(table["seconds"][kept]) == list(first["seconds"][kept])
    assert stored() == len(Checkpoint(checkpoint).records) == 60
    for row in (0, 30, 59):
        single = windbid.solve(WIND, overrides={"risk.weight": row / 100})
        assert table["objective"][row] == pytest.approx(single.objective, rel=1e-9)


def test_a_killed_workers_task_runs_again_and_one_that_always_kills_is_a_failure(tmp_path):
    def work(packed, folder, kills):
        with (tmp_path / str(kills)).open("a") as runs:
            runs.write("x")
            if runs.tell() <= kills:
                runs.flush()
                os.kill(os.getpid(), signal.SIGKILL)
        return "done"

    tasks = {
        name: Task(work, PackedCase({}, {}), (kills,))
        for name, kills in (("once", 1), ("always", 99), ("never", 0))
    }
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), open_pool(workers=2) as pool:
        outcomes = dict(run_tasks(pool, tasks, {}, "tasks", Deadline()))
    assert (outcomes["once"], outcomes["never"], outcomes["always"].status) == ("done", "done", "failed")
    assert (tmp_path / "1").read_text() == "xx"


def test_a_script_needs_no_guard_may_run_an_event_loop_and_leaves_no_worker_if_killed(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"""
import asyncio, os, windbid
from windbid.cluster.workers.pool import open_pool

async def notebook_cell():
    return windbid.sweep({str(WIND)!r}, {{"risk.weight": [0]}}, workers=1).status

print(asyncio.run(notebook_cell()), flush=True)
with open_pool(workers=1) as pool:
    pool.tend(1)
    print(pool.client.submit(os.getpid).result(), flush=True)
    input()
""")
    with subprocess.Popen([sys.executable, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"complete\n"
        worker = psutil.Process(int(process.stdout.readline()))
        process.kill()
    for _ in range(3000):
        if has_ended(worker):
            break
        time.sleep(0.01)
    assert has_ended(worker)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_settings_are_honoured(tmp_path):
    def settings(name):
        key, certificate = str(tmp_path / f"{name}.key"), str(tmp_path / f"{name}.pem")
        request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
        subprocess.run([*request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
        roles = {role: {"key": key, "cert": certificate} for role in ("client", "scheduler", "worker")}
        tls = dask.config.get("distributed.comm.tls") | roles | {"ca-file": certificate}
        return {"distributed.comm.tls": tls, "distributed.comm.require-encryption": True}

    with dask.config.set(settings("ours")), open_pool(workers=1) as pool:
        pool.tend(1)
        address = pool.client.scheduler.address
        assert address.startswith("tls://127.0.0.1")
        assert windbid.sweep(WIND, {"risk.weight": [0]}, scheduler=address).table["status"][0] == "optimal"
        with dask.config.set(settings("stranger")), pytest.raises(InputError, match="tls settings"):
            windbid.sweep(WIND, {"risk.weight": [0]}, scheduler=address)
        with pytest.raises(InputError, match="encryption required"):
            windbid.sweep(WIND, {"risk.weight": [0]}, scheduler=address.replace("tls:", "tcp:"))


def test_local_workers_take_no_orders_without_the_runs_key(client, tmp_path):
    addresses = [client.scheduler.address, *client.nthreads()]
    assert [address.partition(":")[0] for address in addresses] == ["tls"] * 3
    assert Path(client.security.tls_client_key).stat().st_mode & 0o777 == 0o600
    # It trusts the cluster, so that only the cluster can be the one to refuse.
    stranger = temporary_security(tmp_path)
    stranger.tls_ca_file = client.security.tls_ca_file

    async def ask(address, security):
        async with rpc(
            address, timeout=0.5, connection_args=security.get_connection_args("client")
        ) as server:
            return await server.identity()

    for address in addresses[:2]:
        with pytest.raises(OSError):
            asyncio.run(ask(address, stranger))
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}),
        pytest.raises(InputError, match="tls"),
    ):
        windbid.sweep(WIND, {"risk.weight": [0]}, scheduler=addresses[0])


def test_workers_that_cannot_start_are_an_error_not_a_wait(monkeypatch):
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    with pytest.raises(WindbidError, match="do not start"):
        windbid.sweep(WIND, {"risk.weight": [0]}, workers=1)


def test_a_scheduler_that_does_not_answer_is_bad_input():
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot be reached"):
            windbid.sweep(WIND, {"risk.weight": [0]}, scheduler=f"127.0.0.1:{silent.getsockname()[1]}")


def test_ctrl_c_while_jobs_wait_in_the_queue_writes_the_table(spool, tmp_path):
    (spool / "sbatch").write_text('#!/bin/sh\ntouch "$SPOOL/submitted"; echo "Submitted batch job 1"')
    (spool / "squeue").write_text('#!/bin/sh\n[ -z "$1" ] || echo 1')
    (file := tmp_path / "slurm.toml").write_text(
        'kind = "slurm"\ncores = 1\nmemory = "2 GB"\ninterface = "lo"'
    )
    command = [*WINDBID, "sweep", WIND, "--vary", "risk.weight=0,1", "--cluster", file, "--no-report"]
    with subprocess.Popen([*command, "--out", tmp_path / "out"]) as sweep:
        wait_until((spool / "submitted").exists, sweep)
        sweep.send_signal(signal.SIGINT)
    assert sweep.returncode == 4
    assert list(pd.read_csv(tmp_path / "out" / "sweep.csv")["status"]) == ["pending"] * 2
