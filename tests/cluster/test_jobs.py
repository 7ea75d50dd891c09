"""Batch jobs: their scripts, their keys, and what happens when they end."""

import logging
import os
import signal
import subprocess
import tomllib
from contextlib import ExitStack
from pathlib import Path

import dask.config
import pytest
from distributed import Client, LocalCluster, Status

import windbid
from windbid.cluster.workers import jobqueue, keys, tasks
from windbid.cluster.workers.cluster_file import read_cluster_file
from windbid.cluster.workers.job_script import cluster_arguments
from windbid.cluster.workers.packing import PackedCase
from windbid.cluster.workers.pool import open_pool
from windbid.cluster.workers.tasks import Task, run_tasks
from windbid.errors import InputError, WindbidError
from windbid.runners.stopping import Deadline

from support import CASES, ROOT


@pytest.fixture
def cluster_file(tmp_path):
    def write(*lines, kind="slurm", cores=1, memory="4 GB"):
        usual = [f'kind = "{kind}"', f"cores = {cores}", f'memory = "{memory}"', 'interface = "lo"']
        (tmp_path / "cluster.toml").write_text("\n".join([*usual, *lines]))
        return tmp_path / "cluster.toml"

    return write


@pytest.fixture
def script():
    """A cluster file's job script, and the scheduler's options."""
    with ExitStack() as closing:

        def make(path):
            arguments = cluster_arguments(read_cluster_file(path), closing)
            job, scheduler_options = arguments.pop("job_cls"), arguments.pop("scheduler_options")
            arguments.pop("shared_temp_directory", None)
            return job(scheduler="scheduler:1", name="job", **arguments).job_script(), scheduler_options

        yield make


@pytest.mark.parametrize("kind", ["slurm", "pbs"])
def test_the_templates_make_jobs_of_single_threaded_workers_with_tls(kind, script, tmp_path, monkeypatch):
    monkeypatch.chdir(windbid.example("cluster", tmp_path).parent)
    text, options = script(Path(f"{kind}.toml"))
    command = text.strip().splitlines()[-1]
    for flags in ("--nthreads 1", "--nworkers 2", "--protocol tls://", "--dashboard-address 127.0.0.1:0"):
        assert flags in command
    assert "PRIVATE KEY" in text and "PRIVATE KEY" not in command
    assert options["protocol"] == "tls://"


def test_a_key_on_a_shared_disk_is_private_and_stays_out_of_the_script(cluster_file, script, tmp_path):
    text, _ = script(cluster_file(f'shared_temp_directory = "{tmp_path}"'))
    (key,) = tmp_path.glob(".windbid-*/key.pem")
    assert f"--tls-key {key}" in text and "PRIVATE KEY" not in text
    assert (key.stat().st_mode & 0o777, key.parent.stat().st_mode & 0o777) == (0o600, 0o700)


def test_a_certificate_that_holds_its_key(cluster_file, script):
    tls = {"distributed.comm.tls.ca-file": "ca.pem", "distributed.comm.tls.worker.cert": "both.pem"}
    with dask.config.set(tls):
        text, _ = script(cluster_file())
    assert "--tls-ca-file ca.pem --tls-cert both.pem --tls-key both.pem" in text


def test_going_without_tls_takes_a_word_and_draws_a_warning(cluster_file, script, caplog):
    with caplog.at_level(logging.WARNING, "windbid"):
        assert "tls" not in script(cluster_file('protocol = "tcp://"'))[0].split("dask_worker")[1]
        with dask.config.set({keys.OPT_OUT: False}):
            assert "KEY" not in script(cluster_file())[0]
            with open_pool(workers=1) as pool:
                assert pool.client.scheduler.address.startswith("tcp://127.0.0.1")
    assert caplog.text.count("TLS is off") == 3
    with dask.config.set({keys.OPT_OUT: True}), pytest.raises(InputError, match="is true"):
        script(cluster_file('protocol = "tcp://"'))


def test_a_sites_settings_are_kept_under_the_files(cluster_file, script):
    site = {
        "jobqueue.slurm.scheduler-options": {"port": 8786, "contact_address": "login:8786"},
        "jobqueue.slurm.worker-extra-args": ["--worker-port", "9000:9100"],
        "jobqueue.slurm.job-script-prologue": ["module load python"],
    }
    with dask.config.set(site):
        text, options = script(
            cluster_file('worker_extra_args = ["--lifetime", "1h"]', "scheduler_options.port = 1")
        )
    assert "--worker-port 9000:9100 --lifetime 1h" in text and "\nmodule load python\n" in text
    assert (options["port"], options["contact_address"]) == (1, "login:8786")


@pytest.mark.parametrize("fate", ["ended", "lost contact"])
def test_a_job_of_one_core_is_replaced(fate, spool, cluster_file, tmp_path, monkeypatch, caplog):
    def work(packed, folder):
        if not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            # The whole job, or only its nanny and worker.
            for process in [0] if fate == "ended" else [os.getppid(), os.getpid()]:
                os.kill(process, signal.SIGKILL)
        return "done"

    monkeypatch.setattr(jobqueue, "_SOON_SECONDS", 1)
    monkeypatch.setattr(jobqueue, "_LOST_SECONDS", 60 if fate == "ended" else 1)
    file = cluster_file("""job_script_prologue = ["trap 'sleep 300' EXIT"]""")
    # Dask's own cluster would forget the job before we look.
    forgetful = dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"})
    with forgetful, open_pool(cluster=file) as pool, caplog.at_level(logging.WARNING, "windbid"):
        outcomes = dict(run_tasks(pool, {"a": Task(work, PackedCase({}, {}))}, {}, "tasks", Deadline(120)))
        assert pool.client.scheduler.address.startswith("tls://")
    assert outcomes == {"a": "done"} and f"has {fate}; its work is run again" in caplog.text
    assert (len(list(spool.glob("*.sh"))), (spool / "mode").read_text()) == (2, "600\n")
    assert not subprocess.check_output(["squeue"])


def test_a_worker_goes_on_above_its_share_of_memory(spool, cluster_file):
    # Python with windbid needs more than this before it solves anything.
    file = cluster_file(memory="100 MB")
    with open_pool(cluster=file) as pool:
        work = {name: Task(lambda packed, folder: 1, PackedCase({}, {})) for name in "abc"}
        assert dict(run_tasks(pool, work, {}, "tasks", Deadline(120))) == dict.fromkeys("abc", 1)


def test_jobs_that_cannot_start_are_an_error(spool, cluster_file, monkeypatch):
    monkeypatch.setattr(jobqueue, "_SOON_SECONDS", 0.2)
    with pytest.raises(WindbidError, match="ended before its workers reached"):
        windbid.sweep(CASES / "wind-alone", {"risk.weight": [0]}, cluster=cluster_file('python = "false"'))


def test_paused_workers_of_the_users_own_cluster_are_reported(monkeypatch, caplog):
    monkeypatch.setattr(tasks, "_CHECK_SECONDS", 0.1)
    options = {"processes": False, "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    options |= {"host": "127.0.0.1", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster, set_as_default=False) as client:
        client.run(lambda dask_worker: setattr(dask_worker, "status", Status.paused))
        with open_pool(scheduler=client) as pool, caplog.at_level(logging.WARNING, "windbid"):
            assert not list(run_tasks(pool, {"a": Task(print, PackedCase({}, {}))}, {}, "tasks", Deadline(2)))
    assert caplog.text.count("1 of 1 workers have paused") == 1


def test_libraries_whose_private_fields_are_read_have_an_upper_pin():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    capped = {need.partition(">")[0] for need in needs if "<" in need}
    assert capped >= {"dask[distributed]", "dask-jobqueue", "pyomo", "mpi-sppy"}
