"""One solve on two hosts, of which only the first has the case."""

import json
import shutil
import subprocess

import pytest

from hosts import two_hosts, wait_until
from portfolios import assert_brackets_optimum, reference
from support import CASES, WINDBID, needs_mpi

pytestmark = needs_mpi


@pytest.fixture
def hosts(tmp_path):
    if "HYDRA" not in subprocess.run(["mpiexec", "--version"], capture_output=True, text=True).stdout:
        pytest.skip("needs MPICH's launcher")
    with two_hosts(tmp_path) as made:
        yield made


def test_a_cut_link_ends_the_solve_and_it_resumes(hosts):
    case, out = shutil.copytree(CASES / "vpp-3000", hosts.data / "case"), hosts.data / "out"
    launcher = ("mpiexec", "-launcher", "ssh", "-launcher-exec", hosts.ssh, "-hosts", "near,far", "-n", 2)
    solve = (*WINDBID, "solve", case, "--out", out, "--method", "ph", "--bundle-size", 5, "--no-report")
    # Namespaces share a kernel, so UCX would otherwise find a way round the link.
    settings = {"WINDBID_LINK_TIMEOUT": "4", "UCX_TLS": "tcp,self", "FI_PROVIDER": "tcp"}

    endless = hosts.start("near", *launcher, *solve, "--gap", 1e-9, environment=settings)
    wait_until(lambda: any(hosts.data.glob("*.checkpoint.npz")) or endless.poll() is not None)
    assert hosts.processes("far") and hosts.bytes_from_far() > 100_000, endless.log.read_text()
    hosts.link("down")
    assert endless.wait(25) != 0
    said = endless.log.read_text()
    assert "lost contact with the host far; --resume" in said and "Traceback" not in said
    wait_until(lambda: not hosts.processes("far") and not hosts.processes("near"), 15)
    assert not out.exists()

    hosts.link("up")
    # Benders's method takes up hedging's bids and bound, and goes on to its own default gap.
    resumed = hosts.start("near", *launcher, *solve, "--method", "benders", "--resume", environment=settings)
    assert (resumed.wait(300), "resumed after" in resumed.log.read_text()) == (0, True), (
        resumed.log.read_text()
    )
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["method"], summary["ranks"], summary["gap"] <= 1e-4) == ("benders", 2, True)
    assert_brackets_optimum(summary["objective"], summary["bound"], reference("vpp-3000")[1])
