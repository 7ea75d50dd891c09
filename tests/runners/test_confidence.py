"""The bound on the gap to the true optimum."""

import json

import numpy as np
import pandas as pd
import pytest

import windbid
from windbid.extend import RiskMeasure
from windbid.models.case.true_distribution import true_distribution
from windbid.runners.valuation.following import Bids, Follower, Trees
from windbid.uncertainty.tree import Tree

from known_optima import Newsvendor, ThreeStages, farm, uniform
from support import CASES, run_windbid


@pytest.mark.parametrize(
    ("known", "branches"),
    [(Newsvendor(), (1, 400, 1)), (Newsvendor(0.5), (1, 400, 1)), (ThreeStages(), (15, 15, 10))],
    ids=["newsvendor", "cvar", "three stages"],
)
def test_bound_covers_the_true_gap_and_is_near_it(known, branches):
    figures = []
    for seed in range(6):
        found = windbid.confidence(known.case(2, seed), replications=6, branches=branches, seed=seed)
        figures.append((known.true_gap(found.bids.bids), found.gap_estimate, found.gap_upper_95))
    true, estimate, upper = np.transpose(figures)
    assert (true <= upper).sum() >= 5
    assert (estimate < upper).all()
    assert estimate.mean() == pytest.approx(true.mean(), rel=0.25)


@pytest.mark.parametrize("stage", ["intraday", "delivery"])
def test_no_stage_sees_the_future_of_a_sampled_tree(stage):
    """With one branch, a decision fitted to the judging tree would know a price whose mean is nil."""
    case = farm(1, 0) | {"uncertainty": {"price": uniform("spot", 0, 1e-6, "day_ahead", 1, 0)}}
    case["wind"][0]["output"] = 5
    case["uncertainty"]["late"] = uniform("late", -50, 50, "settlement", 2, 0)
    case["day_ahead"] = {"price": "spot", "max_mw": 0 if stage == "delivery" else 10}
    if stage == "intraday":
        case |= {"intraday": {"price": "late"}, "balancing": {"surplus_price": 0, "shortfall_price": 0}}
    else:
        case["balancing"] = {"surplus_price": "late", "shortfall_price": 70}
    solution = windbid.solve(case).solution
    trees = Trees.sampled(solution.problem, (1000, 1, 1), np.random.default_rng(0))
    profit = Follower(solution.problem, Bids.of(solution), 1e-6).profit(trees)
    # Knowing it would earn 62 or 125 on average; the standard error is below 7.
    assert abs(profit.mean()) < 20


def test_cvar_threshold_is_not_fitted_to_the_judging_tree():
    """Of one day the worst fifth is that day, so a fitted threshold would count the mean twice."""
    known = Newsvendor(1.0)
    found = windbid.confidence(known.case(20, 0), replications=40, branches=(1, 1, 1))
    assert found.summary["fresh_objective"] < known.value(found.bids.bids.volume_mw.item()) + 30


def test_verdicts_follow_the_number_of_scenarios():
    options = {"replications": 5, "branches": (1, 2000, 1)}
    few, many = (windbid.confidence(Newsvendor().case(count, 1), **options) for count in (1, 5000))
    assert Newsvendor().true_gap(few.bids.bids) > 3 > 0.3 > Newsvendor().true_gap(many.bids.bids)
    assert (few.verdict, few.answer[:3], many.verdict, many.answer[:4]) == (
        "too_few",
        "No:",
        "enough",
        "Yes:",
    )
    assert (
        windbid.confidence(Newsvendor().case(1000, 1), replications=5, branches=(1, 2, 1)).verdict
        == "undecided"
    )


def test_bids_that_fresh_days_cannot_meet_have_no_bound(tmp_path):
    case = farm(3, 0)
    del case["balancing"]
    found = windbid.confidence(case, tmp_path / "out", replications=3, branches=(1, 50, 1))
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (found.verdict, summary["gap_upper_95"], summary["replications_unmet"]) == ("infeasible", None, 3)
    assert "cannot be met" in (tmp_path / "out" / "report.html").read_text()


def test_curve_that_no_plan_backs_is_settled_as_in_a_backtest_and_says_so(tmp_path):
    """The tree lacks the day on which both prices are high. Its curve then sells what it never bought."""
    days = {"rising": (0.45, 10, 50), "falling": (0.45, 50, 10), "high": (0.1, 50, 50)}
    rows = [(name, chance, t + 1, spot[t]) for name, (chance, *spot) in days.items() for t in (0, 1)]
    pd.DataFrame(rows, columns=["scenario", "probability", "period", "spot"]).to_csv(
        tmp_path / "price.csv", index=False
    )
    case = {
        "delivery": {"periods": 2},
        "day_ahead": {"price": "spot", "offer": "curve"},
        "battery": [{"name": "b", "power_mw": 1, "energy_mwh": 1, "initial_mwh": 0, "wear_cost": 1}],
        "uncertainty": {"price": {"revealed": "day_ahead", "file": str(tmp_path / "price.csv"), "keep": 2}},
    }
    found = windbid.confidence(case)
    assert found.verdict == "infeasible"
    assert "break a rule" in " ".join(found.summary["warnings"])
    balancing = {"surplus_price": 0, "shortfall_price": 300, "deliberate_limit_mw": 0}
    found = windbid.confidence(case | {"balancing": balancing})
    # The best bids do nothing.
    assert found.gap_upper_95 == pytest.approx(0.1 * 250 - 0.45 * 38)
    assert "approximate" in " ".join(found.summary["warnings"])


def test_files_are_their_own_distribution():
    whole = windbid.solve(CASES / "wind-alone", gap=0)
    reduced = windbid.confidence(CASES / "wind-alone", overrides={"uncertainty.wind.keep": 1}, gap=0)
    assert reduced.summary["exact"]
    assert reduced.summary["fresh_optimum"] == pytest.approx(whole.objective, rel=1e-7)
    assert reduced.gap_upper_95 == reduced.gap_estimate > 1
    assert "before reduction" in reduced.summary["warnings"][-1]
    assert windbid.confidence(CASES / "wind-alone", result=whole, gap=0).gap_upper_95 < 1e-3


def test_sampled_trees_keep_each_factor_under_its_parent():
    problem = windbid.check(CASES / "drx-small").problem
    distribution = true_distribution(problem)
    tree = Tree(distribution.factors(distribution.grown((), (2, 2, 1), np.random.default_rng(0))))

    def paths(tree):
        table = [f.series[name][tree.outcome[f.name]] for name, f in sorted(tree.factor_of.items())]
        return {row.tobytes() for row in np.hstack(table)}

    assert (len(tree), len(paths(tree)) > 1) == (4, True)
    assert paths(tree) < paths(problem.tree)


def test_command_judges_a_result_on_workers_as_in_one_process(tmp_path):
    case = windbid.example("vpp", tmp_path / "vpp")
    small = {f"uncertainty.{name}.keep": 2 for name in ("price", "wind", "session", "imbalance")}
    windbid.solve(case, tmp_path / "solved", overrides=small, report=False)
    flags = ("--result", tmp_path / "solved", "--replications", 2, "--branches", "3,3,4", "--seed", 5)
    done = run_windbid("confidence", case, "--out", tmp_path / "out", *flags, "--workers", 1, "--no-report")
    assert (done.returncode, "Are the scenarios enough?" in done.stdout) == (0, True), done.stderr
    here = windbid.confidence(case, result=tmp_path / "solved", replications=2, branches=(3, 3, 4), seed=5)
    assert pd.read_csv(tmp_path / "out" / "replications.csv").gap.tolist() == pytest.approx(
        here.replications.gap.tolist()
    )
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["scenarios"], summary["gap_upper_95"]) == (16, pytest.approx(here.gap_upper_95))
    with pytest.raises(windbid.InputError, match="another risk"):
        windbid.confidence(case, result=tmp_path / "solved", overrides={"risk.weight": 1})


@pytest.mark.parametrize(
    "options",
    [{"replications": 1}, {"branches": (3, 3)}, {"branches": (1, 10**7, 1)}, {"seed": -1}, {"tolerance": 5}],
)
def test_bad_options_are_named(options):
    with pytest.raises(windbid.InputError, match=next(iter(options))):
        windbid.confidence(farm(2, 0), **options)


def test_a_users_risk_measure_is_refused_by_name():
    class Worst(RiskMeasure):
        KIND = "worst"

        def term(self, m, profit):
            raise AssertionError("nothing is solved")

        def value(self, profit, probability):
            return profit.min()

    class Extended(windbid.Case):
        worst: Worst | None = None

    with pytest.raises(windbid.InputError, match="worst: spans all scenarios"):
        windbid.confidence(Extended.model_validate(Newsvendor().case(3, 0) | {"worst": {}}))
