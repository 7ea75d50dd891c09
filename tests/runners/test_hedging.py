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
