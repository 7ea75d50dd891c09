"""Real MPI jobs."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys

import pandas as pd
import psutil
import pytest

import windbid
from windbid.reports.files import csv_bytes

from portfolios import LARGE, SMALL, assert_brackets_optimum, reference
from support import CASES, DATA, WINDBID, needs_mpi, run_windbid

pytestmark = needs_mpi

EVERY_CASE = """
import json, sys, windbid
from mpi4py import MPI
from windbid.runners.decomposition import portion
portion._FEWEST_NODES_TO_CUT = 0
for k, folder in enumerate(sys.argv[2:]):
    result = windbid.solve(folder, str(k), method=sys.argv[1], operated_days=0, report=False)
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        print(json.dumps([result.summary[key] for key in ("status", "ranks", "objective", "bound")]))
"""
SHARED_WRITING = """
import sys, windbid
from windbid.reports.results import solve
from windbid.runners.decomposition import portion
portion._FEWEST_NODES_TO_CUT = 0
table = solve.dispatch
def told(schedule):
    sys.stdout.write(f"{len(schedule.probability)}\\n")
    if sys.argv[2] == "failing":
        raise MemoryError
    return table(schedule)
solve.dispatch = told
windbid.solve(sys.argv[1], "out", method="benders", gap=0.01, operated_days=0, report=False)
"""
FAULTY_RANK = """
import os
from windbid.cli import main
import windbid.runners.{package}.{module}
from windbid.runners import {package}
def fail(*_):
    raise ZeroDivisionError("planted")
if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK")) == "1":
    {package}.{module}.{method} = fail
main()
"""
# A gap that hedging does not reach for minutes, with many short iterations.
ENDLESS = (CASES / "vpp-3000", "--method", "ph", "--gap", "1e-9", "--bundle-size", "5", "--no-report")


def mpiexec(ranks, *command, launcher=("mpiexec",), **options):
    arguments = [*launcher, "-n", str(ranks), *map(str, command)]
    return subprocess.run(arguments, capture_output=True, text=True, timeout=600, check=False, **options)


def summary(out):
    return json.loads((out / "summary.json").read_text())


def assert_has_the_whole_dispatch(out):
    alone = io.BytesIO(csv_bytes(windbid.load_result(out).dispatch))
    pd.testing.assert_frame_equal(
        pd.read_csv(out / "dispatch.csv"), pd.read_csv(alone), rtol=1e-10, atol=1e-10
    )


def start_until_first_bids(*command):
    process = subprocess.Popen(
        list(map(str, command)), stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
    )
    assert any("bundles alone" in line for line in process.stderr)
    return process


def ranks_of(process):
    family = psutil.Process(process.pid).children(recursive=True)
    return [each for each in family if {"PMI_RANK", "OMPI_COMM_WORLD_RANK"} & set(each.environ())]


@pytest.mark.parametrize(("method", "ranks", "more"), [("ph", 2, LARGE), ("benders", 3, ())])
def test_every_case_is_bracketed_by_ranks_that_hold_only_their_own_scenarios(method, ranks, more, tmp_path):
    cases = [reference(name) for name in (*SMALL, *more, *["reserve-100"] * DATA.is_dir())]
    done = mpiexec(
        ranks, sys.executable, "-c", EVERY_CASE, method, *(folder for folder, _ in cases), cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    for k, (line, (_, expected)) in enumerate(zip(done.stdout.splitlines(), cases, strict=True)):
        assert_has_the_whole_dispatch(tmp_path / str(k))
        status, used, objective, bound = json.loads(line)
        assert (status, used) == ("optimal", ranks)
        assert_brackets_optimum(objective, bound, expected)


@pytest.mark.parametrize("how", ["well", "failing"])
def test_each_rank_writes_its_own_scenarios_or_else_rank_0_writes_all(how, tmp_path):
    done = mpiexec(2, sys.executable, "-c", SHARED_WRITING, CASES / "drx-100", how, cwd=tmp_path)
    assert (done.returncode, done.stdout.split()) == (0, ["50", "50"]), done.stderr
    assert_has_the_whole_dispatch(tmp_path / "out")


def test_idle_ranks_are_no_error(tmp_path):
    done = run_windbid("solve", CASES / "battery-alone", "--out", tmp_path, "--method", "ph", "--ranks", 4)
    assert (done.returncode, summary(tmp_path)["ranks"]) == (0, 4)
    assert "idle" in done.stderr


def test_extensive_form_solves_and_speaks_once(tmp_path):
    done = mpiexec(2, *WINDBID, "solve", CASES / "wind-alone", "--out", tmp_path, "--no-report")
    assert (done.returncode, summary(tmp_path)["method"]) == (0, "ef")
    assert (done.stdout.count("What to bid"), done.stderr.count("extensive form:")) == (1, 1)


def test_bad_input_is_told_once_with_exit_2(tmp_path):
    done = mpiexec(2, *WINDBID, "solve", CASES / "wind-alone", "--out", tmp_path, "--set", "risk.wieght=1")
    assert (done.returncode, done.stderr.count("did you mean"), "Traceback" in done.stderr) == (2, 1, False)


@pytest.mark.parametrize(
    ("package", "module", "method"),
    [
        ("hedging", "subproblem", "Subproblem.hedge"),
        ("hedging", "bundles", "Bundles.shared_values"),
        ("benders", "subproblem", "Subproblem.respond"),
    ],
    ids=["solving", "reducing", "benders"],
)
def test_a_rank_that_raises_ends_the_job_with_the_cause(package, module, method, tmp_path):
    script = FAULTY_RANK.format(package=package, module=module, method=method)
    done = mpiexec(
        2,
        sys.executable,
        "-c",
        script,
        "solve",
        CASES / "vpp-small",
        "--out",
        tmp_path / "out",
        "--method",
        "ph" if package == "hedging" else package,
    )
    assert done.returncode != 0
    assert "rank 1 failed: ZeroDivisionError: planted" in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_killed_rank_ends_the_job_and_other_ranks_resume_it(tmp_path):
    out = tmp_path / "out"
    with start_until_first_bids(*WINDBID, "solve", *ENDLESS, "--out", out, "--ranks", 2) as process:
        ranks_of(process)[-1].kill()
        assert "an MPI rank died" in process.communicate(timeout=120)[1]
    assert (process.returncode, out.exists()) == (1, False)
    done = mpiexec(3, *WINDBID, "solve", *ENDLESS, "--gap", 0.02, "--out", out, "--resume")
    assert (done.returncode, "resumed after" in done.stderr) == (0, True)
    assert_brackets_optimum(summary(out)["objective"], summary(out)["bound"], reference("vpp-3000")[1])


@pytest.mark.parametrize("how", ["ctrl-c", "sigterm to the ranks"])
def test_a_signal_writes_the_best_bids_so_far(how, tmp_path):
    solve = (*WINDBID, "solve", *ENDLESS, "--out", tmp_path / "out")
    command = (*solve, "--ranks", 2) if how == "ctrl-c" else ("mpiexec", "-n", 2, *solve)
    with start_until_first_bids(*command) as process:
        if how == "ctrl-c":
            process.send_signal(signal.SIGINT)
        else:
            for rank in ranks_of(process):
                rank.terminate()
        process.communicate(timeout=120)
    found = summary(tmp_path / "out")
    assert (process.returncode, found["status"]) == (4, "interrupted")
    assert_brackets_optimum(found["objective"], found["bound"], reference("vpp-3000")[1])
    assert (tmp_path / "out.checkpoint.npz").exists()


def test_without_an_mpi_library_one_process_works_and_ranks_name_the_fix(tmp_path):
    bare = os.environ | {"MPI4PY_LIBMPI": str(tmp_path / "none.so")}
    solve = ("solve", CASES / "wind-alone", "--out", tmp_path / "out", "--no-report", "--method")
    for method in ("ef", "ph"):
        assert run_windbid(*solve, method, env=bare).returncode == 0
    done = run_windbid(*solve, "ph", "--ranks", 2, env=bare)
    assert (done.returncode, "`mpich` extra" in done.stderr) == (1, True)


@pytest.mark.skipif(not shutil.which("mpiexec.openmpi"), reason="needs Debian's openmpi-bin")
def test_open_mpi_works_even_beside_the_mpich_extra(tmp_path):
    launcher = ("mpiexec.openmpi", "--oversubscribe", *["--allow-run-as-root"] * (os.geteuid() == 0))
    solve = (*WINDBID, "solve", CASES / "vpp-small", "--out", tmp_path, "--method", "ph", "--no-report")
    done = mpiexec(2, *solve, launcher=launcher)
    assert (done.returncode, summary(tmp_path)["ranks"]) == (0, 2)


def test_a_launcher_of_another_mpi_is_named(tmp_path):
    solve = ("solve", CASES / "vpp-small", "--out", tmp_path, "--method", "ph")
    done = run_windbid(*solve, env=os.environ | {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"})
    assert (done.returncode, "MPI4PY_LIBMPI" in done.stderr) == (1, True)
