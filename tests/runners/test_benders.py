"""Benders's method in one process."""

import logging

import numpy as np
import pytest
from scipy import sparse

import windbid
from windbid.api.loading import load_problem
from windbid.models import archive
from windbid.runners.benders import branching
from windbid.runners.benders import solve as benders_solve
from windbid.runners.benders.master import MasterModel
from windbid.runners.benders.partition import partition
from windbid.runners.decomposition.findings import Findings
from windbid.runners.solvers.cuts import Cuts

from portfolios import LATER, SMALL, assert_brackets_optimum, factor, flags, problem, reference, solved
from support import CASES

# Their batteries gain by charging and discharging at once, which no cut can see.
NEED_THE_WHOLE_MODEL = {"negative-prices"}


@pytest.fixture
def alone(monkeypatch):
    monkeypatch.setattr(benders_solve, "fits_one_model", lambda size: False)


@pytest.mark.parametrize("name", sorted({*SMALL, *LATER} - NEED_THE_WHOLE_MODEL))
def test_cuts_alone_reach_the_default_gap_and_bracket_the_optimum_all_the_way(name, alone):
    folder, expected = reference(name)
    result = windbid.solve(folder, method="benders", operated_days=0, **flags(name))
    assert (result.status, result.gap <= 1e-4) == ("optimal", True)
    for row in result.bounds.itertuples():
        assert_brackets_optimum(row.objective, row.bound, expected)


@pytest.mark.parametrize("name", ["drx-small", "contracts-small"])
def test_highs_takes_over_the_branching_when_the_nodes_are_too_many(name, alone, monkeypatch):
    monkeypatch.setattr(branching, "_MOST_OPEN_NODES", 0)
    folder, expected = reference(name)
    result = windbid.solve(folder, method="benders", operated_days=0)
    assert result.status == "optimal"
    assert_brackets_optimum(result.objective, result.bound, expected)


def test_nodes_from_earlier_rounds_prove_what_highs_proves_afresh(alone, monkeypatch):
    cheapest, bounds = branching.Branching.cheapest, []

    def compared(self, gap, enough, start):
        answer = cheapest(self, gap, np.inf, start)
        while (afresh := self._master.branch(0.0)).status != "solved":
            pass
        bounds.append((answer.bound, afresh.cost, len(self._open)))
        return answer

    monkeypatch.setattr(branching.Branching, "cheapest", compared)
    windbid.solve(CASES / "drx-small", method="benders", operated_days=0)
    ours, theirs, open_nodes = zip(*bounds, strict=True)
    assert (ours, max(open_nodes) > 2) == (pytest.approx(theirs, rel=1e-7), True)


def test_a_gap_in_the_battery_modes_is_handed_over_or_else_admitted(caplog, monkeypatch):
    caplog.set_level(logging.INFO, "windbid")
    folder, expected = reference("negative-prices")
    handed = windbid.solve(folder, method="benders", gap=1e-7)
    assert (handed.status, "handed to the extensive form" in caplog.text) == ("optimal", True)
    monkeypatch.setattr(benders_solve, "fits_one_model", lambda size: False)
    admitted = windbid.solve(folder, method="benders", gap=1e-7)
    assert (admitted.status, admitted.gap < 0.01) == ("stalled", True)
    assert_brackets_optimum(admitted.objective, admitted.bound, expected)


def test_feasibility_cuts_find_each_periods_calmest_scenario(alone):
    wind = np.random.default_rng(0).uniform(1, 10, (40, 6))
    firm = problem(50, factor("delivery", wind=wind), wind={"capacity_mw": 10, "output": "wind"})
    result = solved(firm, "benders", 1e-6, bundle_size=2)
    assert result.bids.volume_mw.tolist() == pytest.approx(wind.min(axis=0))


def test_an_infeasible_case_names_its_limits():
    wind = factor("delivery", wind=[8, 9, 2])
    case = problem(50, wind, wind={"capacity_mw": 10, "output": "wind"}, day_ahead={"min_mw": 5})
    with pytest.raises(windbid.InfeasibleError, match=r"day_ahead\.min_mw"):
        solved(case, "benders")


def test_a_cut_is_kept_exactly_even_where_its_columns_are_not_parallel():
    day = load_problem(CASES / "drx-100")
    model = MasterModel(day, partition(day))
    assert len(model.boxed) < model.count / 2
    slopes = np.random.default_rng(0).normal(size=(2, model.count))
    model.add(Cuts(sparse.csr_array(slopes), np.zeros(2)), np.array([1, -1]))
    cuts, groups = model.in_early_columns(np.arange(2))
    assert (cuts.matrix.toarray(), groups.tolist()) == (pytest.approx(slopes), [1, -1])


def with_gate_reversed(state):
    """As a release that declares its variables in another order would have written it."""
    count = len(state["names"][0])
    place = np.append(np.arange(count)[::-1], np.arange(count, len(state["centre"])))
    names = [state["names"][0][::-1], state["names"][1]]
    return state | {
        "names": names,
        "centre": state["centre"][place],
        "cut_columns": place[state["cut_columns"]],
    }


def test_resume_takes_up_bids_bound_and_cuts_by_name(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "windbid")
    (folder, expected), out, saved = reference("drx-small"), tmp_path / "out", tmp_path / "out.checkpoint.npz"
    show = Findings.show

    def stop_at_first_bids(self, step):
        show(self, step)
        self.deadline.interrupted = "bids" in step

    with monkeypatch.context() as patch:
        patch.setattr(Findings, "show", stop_at_first_bids)
        first = windbid.solve(folder, out, method="benders", report=False)
    content = archive.load(saved)
    with saved.open("wb") as file:
        archive.save(file, content | {"benders": with_gate_reversed(content["benders"])})
    second = windbid.solve(folder, out, resume=True, report=False)
    assert (first.status, second.status, second.summary["method"]) == ("interrupted", "optimal", "benders")
    assert tuple(second.bounds.iloc[0][["objective", "bound"]]) == (first.objective, first.bound)
    assert_brackets_optimum(second.objective, second.bound, expected)
    assert not saved.exists()


def test_a_run_without_time_still_has_bids():
    result = windbid.solve(CASES / "vpp-small", method="benders", time_limit=1e-3)
    assert (result.status, len(result.bids) > 0) == ("time_limit", True)
