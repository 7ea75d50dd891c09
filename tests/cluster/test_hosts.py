"""One sweep on two hosts: the scheduler and the case on the near one, the worker on the far one."""

import shutil
import sys

import pandas as pd
import pytest

import windbid
from windbid.cluster.checkpoint import Checkpoint
from windbid.cluster.workers.keys import temporary_security

from hosts import ADDRESSES, ip, two_hosts, wait_until
from support import CASES, WINDBID

POINTS = 80
# Asks the scheduler who it is, as any Dask client first does, and trusts whatever answers.
STRANGER = """
import asyncio, ssl, sys
from distributed.core import rpc

async def ask(protocol, key=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if key:
        context.load_cert_chain(key)
    address = f"{protocol}://{sys.argv[1]}"
    try:
        async with rpc(address, timeout=2, connection_args={"ssl_context": context}) as to:
            return "answer:" + (await to.identity())["type"]
    except OSError:
        return "answer:none"

for attempt in (["tcp"], ["tls"], *(["tls", key] for key in sys.argv[2:])):
    print(asyncio.run(ask(*attempt)))
"""


@pytest.fixture
def hosts(tmp_path, spool):
    with two_hosts(tmp_path) as made:
        yield made


def test_a_sweep_turns_strangers_away_and_survives_a_cut_link(hosts, tmp_path):
    case, out = shutil.copytree(CASES / "wind-alone", hosts.data / "case"), hosts.data / "out"
    (file := hosts.data / "slurm.toml").write_text(
        'kind = "slurm"\ncores = 1\nmemory = "2 GB"\ninterface = "eth0"\nscheduler_options.port = 8786'
    )
    grid = ("--vary", f"risk.weight=1:{POINTS}:1", "--no-report")
    settings = {"ON_NODE": f"{hosts.ssh} far", "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s"}
    sweep = hosts.start(
        "near", *WINDBID, "sweep", case, *grid, "--cluster", file, "--out", out, environment=settings
    )

    def stored():
        assert sweep.poll() is None, sweep.log.read_text()
        return (
            (out / "checkpoint.jsonl").read_text().count("\n") if (out / "checkpoint.jsonl").exists() else 0
        )

    wait_until(lambda: stored() >= 3)
    listening = ip("netns", "exec", f"{hosts.prefix}-far", "ss", "--listening", "--tcp", "--no-header")
    hosts.link("down")
    # The worker and its nanny, and no status page.
    assert sum("127.0.0.1:" not in line for line in listening.splitlines()) == 2, listening
    assert hosts.start("far", "test", "-e", case).wait() == 1
    # The worker gives up, its job ends, and the sweep submits another.
    wait_until(lambda: stored() and "its work is run again" in sweep.log.read_text())
    before = Checkpoint(out / "checkpoint.jsonl").records
    assert 3 <= len(before) < POINTS

    # Meanwhile the scheduler has nothing to do but answer. The last key is the run's own.
    (own_key,) = (tmp_path / "tmp").glob(".windbid-*/key.pem")
    other_key = temporary_security(tmp_path).tls_client_key
    stranger = hosts.start(
        "near", sys.executable, "-c", STRANGER, f"{ADDRESSES['near']}:8786", other_key, own_key
    )
    stranger.wait(120)
    answers = [line[7:] for line in stranger.log.read_text().splitlines() if line.startswith("answer:")]
    assert answers == ["none", "none", "none", "Scheduler"], stranger.log.read_text()

    hosts.link("up")
    assert (sweep.wait(300), "Traceback" in sweep.log.read_text()) == (0, False), sweep.log.read_text()
    table, after = pd.read_csv(out / "sweep.csv"), Checkpoint(out / "checkpoint.jsonl").records
    assert list(table["status"]) == ["optimal"] * POINTS
    assert len(after) == POINTS and all(after[key] == record for key, record in before.items())
    for row in (0, len(before), POINTS - 1):
        single = windbid.solve(case, overrides={"risk.weight": row + 1})
        assert table["objective"][row] == pytest.approx(single.objective, rel=1e-9)
    wait_until(lambda: not hosts.processes("far"), 30)
    assert not own_key.exists()
