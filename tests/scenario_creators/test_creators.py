"""The modules, driven by mpi-sppy's own tools."""

import re
import shutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import tomli_w

import windbid

from known_optima import Newsvendor, ThreeStages
from portfolios import reference
from support import CASES, needs_mpi, run_windbid, warm_python

pytestmark = needs_mpi


def cylinders(module, *arguments, cwd, launcher=()):
    command = [
        *([sys.executable] if launcher else warm_python()),
        "-m",
        "mpisppy.generic_cylinders",
        "--module-name",
        f"windbid.scenario_creators.{module}",
    ]
    return subprocess.run(
        [*launcher, *command, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=600,
        cwd=cwd,
        check=False,
    )


def ef_profit(module, case, *flags, cwd):
    done = cylinders(module, "--case", case, "--EF", "--EF-solver-name", "highs", *flags, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return -float(re.search(r"EF objective: (\S+)", done.stdout)[1])


@pytest.fixture
def unbalanced(tmp_path):
    """drx-small, with one scenario fewer under its first price."""
    folder = shutil.copytree(CASES / "drx-small", tmp_path / "unbalanced")
    day = pd.read_csv(folder / "day.csv")
    day = day[(day.parent != day.parent[0]) | (day.scenario != day.scenario[0])].copy()
    day["probability"] /= day.groupby(["parent", "period"]).probability.transform("sum")
    day.to_csv(folder / "day.csv", index=False)
    return folder / "case.toml"


@pytest.mark.parametrize(
    ("module", "name", "flags"),
    [
        ("drx", "drx-small", ()),
        ("vpp", "vpp-quarter-hours", ()),
        ("dr_contracts", "contracts-small", ("--bundle-size", 5)),
        ("portfolio", "reserve-products", ()),
        ("portfolio", "wind-alone", ("--scenarios-per-bundle", 16)),
    ],
)
def test_generic_extensive_form_reaches_the_optimum(module, name, flags, tmp_path):
    folder, expected = reference(name)
    # HiGHS's default gap.
    assert ef_profit(module, folder, *flags, cwd=tmp_path) == pytest.approx(expected["objective"], rel=1e-4)


def test_unbalanced_tree_with_a_changed_key(unbalanced, tmp_path):
    ours = windbid.solve(unbalanced, overrides={"risk.weight": 0.5}, gap=1e-6).objective
    theirs = ef_profit("drx", unbalanced, "--set", "risk.weight=0.5", cwd=tmp_path)
    assert theirs == pytest.approx(ours, rel=1e-4)


def test_hub_with_lagrangian_and_xhat_spokes(unbalanced, tmp_path):
    flags = ("--solver-name", "highs", "--lagrangian", "--xhatshuffle", "--max-iterations", 2)
    flags += ("--solution-base-name", "found")
    done = cylinders("drx", "--case", unbalanced, *flags, cwd=tmp_path, launcher=("mpiexec", "-n", "3"))
    assert done.returncode == 0, done.stderr
    bound, incumbent = re.findall(r"(-\d+\.\d{4}) +(-\d+\.\d{4}) +\S+%", done.stdout)[-1]
    optimum = windbid.solve(unbalanced, gap=1e-7).objective
    assert -float(incumbent) - 1e-3 <= optimum <= -float(bound) + 1e-3
    done = run_windbid("adopt", unbalanced, tmp_path / "found.npy", "--out", tmp_path / "bids", "--no-report")
    assert done.returncode == 0, done.stderr
    adopted = windbid.load_result(tmp_path / "bids")
    assert -float(incumbent) * (1 - 1e-4) <= adopted.objective <= optimum + 1e-3
    assert (adopted.status, adopted.summary["bound"]) == ("adopted", np.inf)


def written(case, folder):
    (folder / "case.toml").write_text(tomli_w.dumps(case))
    return folder / "case.toml"


def mmw_gaps(case, batches, size, cwd):
    """Each batch's estimate of the gap of the bids in found.npy."""
    sizes = ("--mmw-num-batches", batches, "--mmw-batch-size", size, "--mmw-start", 100)
    flags = ("--EF", "--EF-solver-name", "highs", "--mmw-xhat-input-file-name", "found.npy", *sizes)
    done = cylinders("portfolio", "--case", case, *flags, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return np.array(re.findall(r"Gn=(\S+) for the batch", done.stdout), dtype=float)


def test_mpi_sppys_own_interval_finds_a_known_gap_on_fresh_samples(tmp_path):
    known = Newsvendor()
    case = written(known.case(2, 0), tmp_path)
    np.save(tmp_path / "found.npy", [9.0])
    gaps = mmw_gaps(case, 4, 60, tmp_path)
    assert len(set(gaps)) == 4
    true_gap = known.true_gap(windbid.adopt(case, tmp_path / "found.npy").bids)
    assert gaps.mean() == pytest.approx(true_gap, rel=0.25)


def test_mpi_sppys_own_interval_runs_on_three_stages(tmp_path):
    case = written(ThreeStages().case(2, 0), tmp_path)
    ef_profit("portfolio", case, "--solution-base-name", "found", cwd=tmp_path)
    gaps = mmw_gaps(case, 2, 8, tmp_path)
    assert len(set(gaps)) == 2 and gaps.min() > 0


@pytest.mark.parametrize(
    ("root", "message"), [([1.0, 2.0], "this case's 1 numbers"), ([11.0], "is 1 away from any value")]
)
def test_values_that_are_not_this_cases_are_not_adopted(root, message):
    with pytest.raises(windbid.InputError, match=message):
        windbid.adopt(Newsvendor().case(2, 0), np.array(root))


def test_bad_case_is_exit_2_without_a_traceback(tmp_path):
    done = cylinders("vpp", "--case", "nowhere.toml", "--EF", "--EF-solver-name", "highs", cwd=tmp_path)
    assert (done.returncode, "nowhere.toml" in done.stderr, "Traceback" in done.stderr) == (2, True, False)


@pytest.mark.parametrize(
    ("module", "scenarios", "depth"),
    [
        ("dr_contracts", 1120, 2),
        ("vpp", 3000, 3),
        ("reserve", 100, 1),
        ("drx", 100, 2),
        ("portfolio", 120, 3),
    ],
)
def test_each_module_defaults_to_its_example(module, scenarios, depth):
    creator = import_module(f"windbid.scenario_creators.{module}")
    names = creator.scenario_names_creator(None)
    nodes = creator.scenario_creator(names[-1])._mpisppy_node_list
    assert (len(names), len(nodes), nodes[0].name) == (scenarios, depth, "ROOT")
    assert {node.name for node in nodes} <= set(creator.all_nodenames() or ["ROOT"])


def test_stock_hub_and_spokes_reach_their_gap_with_our_solver(tmp_path):
    (folder, expected), flags = (
        reference("drx-small"),
        ("--solver-name", "windbid", "--lagrangian", "--xhatshuffle"),
    )
    flags += ("--rel-gap", 0.002, "--max-iterations", 500, "--solution-base-name", "found")
    done = cylinders("drx", "--case", folder, *flags, cwd=tmp_path, launcher=("mpiexec", "-n", "3"))
    assert done.returncode == 0, done.stderr
    bound, incumbent = (-float(x) for x in re.findall(r"(-\d+\.\d{4}) +(-\d+\.\d{4}) +\S+%", done.stdout)[-1])
    assert 0.998 * bound <= incumbent <= expected["objective"] + 1e-3 <= bound + 2e-3
    assert windbid.adopt(folder, tmp_path / "found.npy").objective >= incumbent * (1 - 1e-4)


def test_mpi_sppys_own_bundles_of_three_stages_are_hedged(tmp_path):
    flags = ("--solver-name", "highs", "--max-iterations", 1, "--scenarios-per-bundle", 16)
    done = cylinders("vpp", "--case", CASES / "wind-alone", *flags, cwd=tmp_path)
    assert (done.returncode, "Reached user-specified limit" in done.stdout) == (0, True), done.stderr


def test_the_extensive_form_on_several_ranks_is_refused(tmp_path):
    flags = ("--case", CASES / "wind-alone", "--EF", "--EF-solver-name", "highs")
    done = cylinders("vpp", *flags, cwd=tmp_path, launcher=("mpiexec", "-n", "2"))
    assert (done.returncode, "wrong optimum" in done.stderr, "EF objective" in done.stdout) == (
        2,
        True,
        False,
    )


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"scenarios_per_bundle": 4}, "--scenarios-per-bundle: must be a multiple of 16"),
        ({"solver_name": "windbid", "fwph": True}, "--fwph: needs the full Pyomo models"),
    ],
)
def test_options_that_would_fail_are_refused_by_name(options, said, capsys):
    with pytest.raises(SystemExit):
        import_module("windbid.scenario_creators.vpp").kw_creator({"case": CASES / "wind-alone", **options})
    assert said in capsys.readouterr().err
