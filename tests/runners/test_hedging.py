"""Progressive hedging in one process."""

import logging
import shutil

import numpy as np
import pytest

import windbid
from windbid.api.loading import load_problem
from windbid.models.formulation.size import estimate_size
from windbid.runners.benders import solve as benders_solve
from windbid.runners.decomposition.findings import Findings
from windbid.runners.decomposition.portion import usable_ranks
from windbid.runners.hedging import solve as hedging_solve
from windbid.runners.hedging.iterate import stored_iterate
from windbid.runners.hedging.mpisppy_start import start_mpisppy
from windbid.runners.solution import SolveOptions
from windbid.runners.solve import choose_method

from portfolios import LARGE, LATER, SMALL, assert_brackets_optimum, factor, flags, problem, reference, solved
from support import CASES, ROOT


@pytest.fixture
def no_fallback(monkeypatch):
    for module in (benders_solve, hedging_solve):
        monkeypatch.setattr(module, "fits_one_model", lambda size: False)


@pytest.fixture
def hedging_alone(no_fallback, monkeypatch):
    """Benders's method and the whole model would reach the gap however badly W was updated."""
    monkeypatch.setattr(hedging_solve, "solve_by_benders", lambda *_: None)


@pytest.mark.parametrize("name", [*SMALL, *LARGE, *LATER])
def test_bids_and_bound_bracket_the_optimum_all_the_way(name, hedging_alone):
    folder, expected = reference(name)
    result = windbid.solve(folder, method="ph", **flags(name))
    assert (result.status, result.gap <= 0.005) == ("optimal", True)
    for row in result.bounds.itertuples():
        assert_brackets_optimum(row.objective, row.bound, expected)


@pytest.mark.parametrize("updates_w", [True, False])
def test_only_the_update_of_w_closes_the_gap(updates_w, hedging_alone, monkeypatch):
    if not updates_w:
        start_mpisppy(needs_mpi=False)
        monkeypatch.setattr("mpisppy.phbase.PHBase.Update_W", lambda *_: None)
    result = windbid.solve(CASES / "wind-alone", method="ph", bundle_size=3, gap=3e-3)
    assert (result.status == "optimal") == updates_w


@pytest.mark.parametrize(("name", "optimum"), [("risk-stall-a", 9061.398), ("risk-stall-b", 761.2289)])
def test_cvar_with_whole_numbers_reaches_the_gap_without_the_whole_model(name, optimum, no_fallback):
    result = windbid.solve(ROOT / "tests" / "faults" / name, method="ph")
    assert (result.status, result.gap <= 0.005) == ("optimal", True)
    for row in result.bounds.itertuples():
        assert_brackets_optimum(row.objective, row.bound, {"objective": optimum, "within": 1e-6})


@pytest.mark.parametrize("name", ["negative-prices", "drx-small"])
def test_bundles_solved_by_interior_points(name, hedging_alone):
    folder, expected = reference(name)
    result = windbid.solve(folder, method="ph", gap=0.01, solver_options={"algorithm": "interior"})
    assert result.status == "optimal"
    assert_brackets_optimum(result.objective, result.bound, expected)


def test_bundles_that_sleep_between_solves(hedging_alone, monkeypatch):
    monkeypatch.setattr(hedging_solve, "_MOST_COLUMNS_AWAKE", 0)
    folder, expected = reference("drx-small")
    result = windbid.solve(folder, method="ph", bundle_size=1, gap=0.01)
    assert result.status == "optimal"
    assert_brackets_optimum(result.objective, result.bound, expected)


@pytest.mark.parametrize("name", ["vpp-small", "drx-small"])
def test_bundles_finer_than_a_day_ahead_node(name, caplog):
    caplog.set_level(logging.INFO, "windbid")
    folder, expected = reference(name)
    result = windbid.solve(folder, method="ph", bundle_size=1, gap=0.01)
    assert "sharing gate and intraday decisions" in caplog.text
    assert "stalled" not in caplog.text
    assert result.status == "optimal"
    assert_brackets_optimum(result.objective, result.bound, expected)


def test_bids_are_feasible_where_only_one_rare_scenario_limits_them():
    wind = factor("delivery", wind=[*np.linspace(5, 10, 19), 1])
    firm = problem(50, wind, wind={"capacity_mw": 10, "output": "wind"})
    result = solved(firm, "ph", 0.005, bundle_size=5)
    assert result.bounds.objective[0] == pytest.approx(50)


def test_a_gap_below_the_relaxations_is_closed_by_branching_or_else_admitted(monkeypatch):
    folder, expected = reference("negative-prices")
    assert windbid.solve(folder, method="ph", gap=1e-6).status == "optimal"
    monkeypatch.setattr(benders_solve, "fits_one_model", lambda size: False)
    result = windbid.solve(folder, method="ph", gap=1e-6)
    assert (result.status, result.gap > 1e-6) == ("stalled", True)
    assert_brackets_optimum(result.objective, result.bound, expected)


def stop_after(monkeypatch, reports):
    report = Findings.show

    def counting(self, step):
        report(self, step)
        self.deadline.interrupted = len(self.trace) >= reports

    monkeypatch.setattr(Findings, "show", counting)


def test_a_stop_in_the_first_iteration_keeps_the_first_bids(monkeypatch):
    stop_after(monkeypatch, 1)
    assert windbid.solve(CASES / "vpp-small", method="ph").status == "interrupted"


def test_resume_goes_on_where_the_run_stopped(tmp_path, monkeypatch):
    folder, expected = reference("vpp-small")
    out, saved = tmp_path / "out", tmp_path / "out.checkpoint.npz"
    with monkeypatch.context() as patch:
        stop_after(patch, 2)
        first = windbid.solve(folder, out, method="ph", gap=1e-3, report=False)
    assert (first.status, windbid.load_result(out).objective) == ("interrupted", first.objective)
    with pytest.raises(windbid.InputError, match="another case"):
        windbid.solve(folder, out, resume=True, overrides={"risk.weight": 0.1})
    second = windbid.solve(folder, out, resume=True, gap=1e-3, report=False)
    assert tuple(second.bounds.iloc[0][["objective", "bound"]]) == (first.objective, first.bound)
    assert (second.status, saved.exists()) == ("optimal", False)
    assert_brackets_optimum(second.objective, second.bound, expected)


def test_checkpoint_of_format_1_resumes(tmp_path, caplog):
    caplog.set_level(logging.INFO, "windbid")
    saved = shutil.copy(ROOT / "tests" / "fixtures" / "hedging-checkpoint-1.npz", tmp_path)
    assert windbid.solve(CASES / "vpp-small", checkpoint=saved, resume=True).status == "optimal"
    assert "resumed after iteration 5" in caplog.text


def test_a_file_that_is_no_checkpoint_is_never_replaced(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(windbid.InputError, match=r"notes\.txt"):
        windbid.solve(CASES / "wind-alone", method="ph", checkpoint=notes)
    assert notes.read_text() == "mine"


@pytest.mark.parametrize(("bundles", "ranks", "used"), [(3, 8, 3), (30, 11, 10), (100, 97, 96), (30, 10, 10)])
def test_rank_counts_at_which_mpisppy_would_lose_a_bundle_are_avoided(bundles, ranks, used):
    assert usable_ranks(bundles, ranks) == used


@pytest.mark.parametrize(("name", "method"), [("vpp-3000", "ef"), ("drx-1000", "benders")])
def test_auto_picks_by_size(name, method):
    chosen, reason = choose_method(estimate_size(load_problem(CASES / name)), SolveOptions())
    assert (chosen, "columns" in reason) == (method, True)


def test_impact_with_whole_numbers_reaches_the_default_gap():
    result = windbid.solve(ROOT / "tests" / "faults" / "hedging-slow", method="ph", time_limit=120)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3191.96, rel=5e-3))


OWN_EXTENSION = """
from mpisppy.extensions.extension import Extension

class Noting(Extension):
    def post_iter0(self):
        for model in self.opt.local_scenarios.values():
            model.component("day_ahead.curve_mw")[1, 1].fix(0.0)

    def enditer(self):
        model = next(iter(self.opt.local_scenarios.values()))
        point = model.component("day_ahead.curve_mw")[1, 1]
        key = model._mpisppy_data.varid_to_nonant_index[id(point)]
        print(self.opt._PHIter, point.value, model._mpisppy_model.rho[key].value)
"""


def test_extensions_run_in_the_loop_and_cannot_spoil_the_bound(tmp_path, monkeypatch, capsys, hedging_alone):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "noting.py").write_text(OWN_EXTENSION)
    folder, expected = reference("vpp-small")
    extensions = ["mpisppy.extensions.norm_rho_updater:NormRhoUpdater", "noting:Noting"]
    result = windbid.solve(folder, ph_extensions=extensions, gap=0.01)
    iteration, fixed, rho = np.loadtxt(capsys.readouterr().out.splitlines(), ndmin=2).T
    assert (result.summary["method"], iteration[:3].tolist(), fixed.any()) == ("ph", [1, 2, 3], False)
    # NormRhoUpdater divides ρ by 1.1 where the bundles agree, and our own adaptation gives way to it.
    assert rho[3] / rho[2] == pytest.approx(1 / 1.1)
    assert_brackets_optimum(result.objective, result.bound, expected)


@pytest.mark.parametrize(
    ("text", "said"),
    [("Noting", "MODULE:CLASS"), ("no_such:Thing", "cannot be loaded"), ("os:PathLike", "no subclass")],
)
def test_a_wrong_extension_is_named(text, said):
    with pytest.raises(windbid.InputError, match=said):
        windbid.solve(CASES / "wind-alone", ph_extensions=[text])


def test_a_checkpoints_arrays_are_found_by_name():
    values = np.array([[1.0, 2.0]])
    state = {
        "names": ["a", "b"],
        "iterate": {"prices": values, "centre": values, "rho": values, "estimate": 0.0},
    }
    assert stored_iterate(state, ["b", "a"]).multipliers.tolist() == [[2, 1]]
    assert stored_iterate(state, ["a", "c"]) is None
