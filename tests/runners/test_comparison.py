"""Alone against together, the value of information, and fresh days."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import tomli_w
from lxml import html

import windbid
from windbid.models.case.loading import prepare
from windbid.runners.simulation.replay import profit_on_day
from windbid.runners.solution import SolveOptions
from windbid.runners.valuation.coalitions import choose_players, solve_coalition
from windbid.runners.valuation.estimates import sample_mean
from windbid.runners.valuation.out_of_sample import fresh_days
from windbid.runners.valuation.shapley import CoalitionValue, shapley_split
from windbid.runners.valuation.vss_evpi import standing_decisions

from support import CASES, run_windbid


def farms(folder, winds, probability, **tables):
    """One hour at 40, in which a surplus earns 30 and a shortfall costs 70."""
    rows = {"scenario": range(len(probability)), "probability": probability, "period": 1}
    pd.DataFrame(rows | {f"w{k}": x for k, x in enumerate(winds.values())}).to_csv(
        folder / "wind.csv", index=False
    )
    return {
        "delivery": {"periods": 1},
        "day_ahead": {"price": 40},
        "balancing": {"surplus_price": 30, "shortfall_price": 70},
        "wind": [{"name": name, "capacity_mw": 10, "output": f"w{k}"} for k, name in enumerate(winds)],
        "uncertainty": {"wind": {"revealed": "delivery", "file": str(folder / "wind.csv")}},
    } | tables


UNIFORM = {
    "delivery": {"periods": 1},
    "day_ahead": {"price": 40},
    "balancing": {"surplus_price": 30, "shortfall_price": 70},
    "wind": [{"name": "farm", "capacity_mw": 10, "output": "wind"}],
    "uncertainty": {
        "wind": {
            "revealed": "delivery",
            "method": "uniform",
            "samples": 4,
            "series": {"wind": {"low": 0, "high": 10}},
        }
    },
}


def test_the_newsvendor_by_hand(tmp_path):
    summary = windbid.compare(farms(tmp_path, {"a": [2, 8]}, [0.5, 0.5])).summary
    # Bidding 2 earns 80 or 260; bidding the mean of 5 earns −10 or 290; foresight earns 80 or 320.
    assert [summary[key] for key in ("objective", "vss", "evpi", "gain")] == pytest.approx([170, 30, 30, 0])
    assert summary["out_of_sample_days"] == 0
    assert "--fresh" in summary["warnings"][0]


def test_with_cvar_the_values_are_those_of_the_objective(tmp_path):
    risk = {"weight": 2, "confidence": 0.5}
    summary = windbid.compare(farms(tmp_path, {"a": [2, 8]}, [0.5, 0.5], risk=risk)).summary
    assert [summary[key] for key in ("objective", "vss", "evpi")] == pytest.approx(
        [330, 330 - 120, 360 - 330]
    )


def test_two_farms_that_cancel_share_the_gain_and_a_steady_one_gets_none(tmp_path):
    case = farms(tmp_path, {"a": [2, 8], "b": [8, 2], "steady": [1, 1]}, [0.5, 0.5])
    result = windbid.compare(case, samples=0)
    assert result.assets["alone"].tolist() == pytest.approx([170, 170, 40])
    assert result.assets["shapley"].tolist() == pytest.approx([200, 200, 40])
    assert result.summary["gain"] == pytest.approx(60)
    assert len(windbid.compare(case, samples=0, shapley=False).coalitions) == 4


def test_shapley_is_the_mean_over_orders_and_its_range_holds_any_optimum():
    rng = np.random.default_rng(0)
    found, gaps = np.append(0, rng.normal(size=15)), np.append(0, rng.random(15))
    split = shapley_split(
        {k: CoalitionValue("optimal", found[k], found[k] + gaps[k]) for k in range(1, 16)}, 4
    )

    def by_orders(values):
        shares = np.zeros(4)
        for order in itertools.permutations(range(4)):
            shares[list(order)] += np.diff(values[np.cumsum([0, *(1 << k for k in order)])]) / 24
        return shares

    assert split["shapley"] == pytest.approx(by_orders(found))
    with_first = np.arange(16) & 1
    assert split["shapley_high"][0] == pytest.approx(by_orders(found + gaps * with_first)[0])
    assert split["shapley_low"][0] == pytest.approx(by_orders(found + gaps * (1 - with_first))[0])


def test_a_coalition_that_is_infeasible_alone_gets_no_number(tmp_path):
    case = farms(tmp_path, {"a": [2, 8], "b": [8, 2]}, [0.5, 0.5], day_ahead={"price": 40, "min_mw": 10.5})
    result = windbid.compare(case, tmp_path / "out")
    assert result.assets["status"].tolist() == ["infeasible"] * 2
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["status"], summary["gain"], summary["shapley"]["wind.a"]) == ("optimal", None, None)
    assert any("no Shapley split" in note and "min_mw" in note for note in summary["warnings"])


def test_mean_value_bids_that_cannot_be_met_have_no_value(tmp_path):
    result = windbid.compare(farms(tmp_path, {"a": [2, 8]}, [0.5, 0.5]), overrides={"balancing": None})
    assert np.isnan(result.summary["vss"])
    assert result.summary["evpi"] == pytest.approx(120)
    assert any("mean-value bids" in note and "infeasible" in note for note in result.summary["warnings"])


@pytest.mark.parametrize(
    ("name", "label"), [("battery-alone", "battery.battery"), ("load-alone", "flexible_load.load")]
)
def test_freed_assets_are_the_reference_cases(name, label):
    expected = json.loads((CASES / name / "expected.json").read_text())
    rules = {"intraday.limit_share": 0.0, "balancing": {"surplus_ratio": 0.5, "shortfall_ratio": 1.5}}
    problem = prepare(windbid.load_case(CASES / name, rules))
    freed, bound = (
        solve_coalition(problem, [label], free, SolveOptions(gap=gap))
        for free, gap in ((True, 1e-7), (False, 0.01))
    )
    assert freed.objective == pytest.approx(expected["objective"], rel=expected["within"])
    assert bound.bound < freed.objective


def test_many_assets_play_as_kinds():
    case = windbid.load_case(CASES / "contracts-small")
    assert list(choose_players(case, "auto", True)) == [
        "wind",
        "fixed_contract",
        "flexible_contract",
        "option",
    ]
    assert len(choose_players(case, "auto", False)) == 17
    with pytest.raises(windbid.InputError, match="131,071 solves"):
        choose_players(case, "assets", True)


@pytest.mark.parametrize("name", ["vpp-small", "contracts-small", "drx-customers"])
def test_the_trees_own_days_earn_what_the_solve_expected(name):
    solution = windbid.solve(CASES / name, gap=1e-3).solution
    problem, tree = solution.problem, solution.problem.tree
    under = np.flatnonzero(tree.node[1] == 0)
    days = [{key: problem.paths(key).at(np.array([k]))[0] for key in tree.factor_of} for k in under]
    profits = np.array([profit_on_day(problem, standing_decisions(solution), day) for day in days])
    assert tree.probability[under] @ profits == pytest.approx(
        tree.probability[under] @ solution.settlement.profit[under], rel=1e-6
    )


def test_the_interval_holds_the_true_mean_of_a_known_distribution():
    result = windbid.compare(UNIFORM, samples=100)
    bid = result.together.bids["volume_mw"].item()
    true_mean = 40 * bid + 30 * (10 - bid) ** 2 / 20 - 70 * bid**2 / 20
    summary = result.summary
    assert summary["out_of_sample_profit_low"] < true_mean < summary["out_of_sample_profit_high"]
    assert summary["out_of_sample_profit_high"] - summary["out_of_sample_profit_low"] < 60
    assert result.fresh_days["profit"].nunique() == 100


def test_students_interval():
    mean = sample_mean(np.array([1.0, 2, 3, 6]))
    assert (mean.low, mean.high) == pytest.approx((3 - 3.4374, 3 + 3.4374), abs=1e-4)


def test_sampled_foresight_agrees_with_the_exact_figure():
    many = {"uncertainty.wind.samples": 30}
    exact, sampled = (windbid.compare(UNIFORM, overrides=many, samples=n).summary for n in (30, 25))
    assert (exact["evpi_sampled"], sampled["evpi_sampled"]) == (False, True)
    assert sampled["evpi_low"] < exact["evpi"] < sampled["evpi_high"] < 2 * exact["evpi"]


def test_fresh_days_are_new_and_keep_relative_series_with_their_base(tmp_path):
    problem = prepare(windbid.load_case(windbid.example("vpp", tmp_path)))
    days = fresh_days(problem, 20, np.random.default_rng(0))
    for name in ("spot", "wind"):
        assert (
            len({day[name].tobytes() for day in days} - {x.tobytes() for x in problem.paths(name).table})
            == 20
        )
    assert all(
        (day["down"] <= day["spot"] + 0.011).all() and (day["spot"] <= day["up"] + 0.011).all()
        for day in days
    )


def test_days_on_which_the_bids_cannot_be_met_are_counted(tmp_path):
    case = farms(tmp_path, {"a": [5, 8]}, [0.5, 0.5])
    draws = UNIFORM["uncertainty"]["wind"] | {"samples": 50, "series": {"w0": {"low": 0, "high": 10}}}
    result = windbid.compare(
        case, overrides={"balancing": None}, fresh=case | {"uncertainty": {"wind": draws}}, samples=20
    )
    assert 0 < result.summary["out_of_sample_unmet"] < 20
    assert result.summary["out_of_sample_profit"] == pytest.approx(200)
    with pytest.raises(windbid.InputError, match="has no series w0"):
        windbid.compare(case, fresh=UNIFORM)


def test_the_command_on_workers_gives_the_same_and_keeps_names_as_text(tmp_path):
    case = UNIFORM | {
        "wind": [{"name": name, "capacity_mw": 10, "output": "wind"} for name in ("<b>x</b>", "=1+1")]
    }
    (tmp_path / "case.toml").write_text(tomli_w.dumps(case))
    done = run_windbid("compare", tmp_path, "--out", tmp_path / "out", "--samples", 12, "--workers", 1)
    assert done.returncode == 0
    assert "Shapley share" in done.stdout
    expected = windbid.compare(case, samples=12).values["value"].tolist()
    assert pd.read_csv(tmp_path / "out" / "values.csv")["value"].tolist() == pytest.approx(expected)
    page = html.parse(tmp_path / "out" / "report.html")
    assert "wind: <b>x</b>" in page.xpath("//td/text()")
    assert not page.xpath("//b")
    assert windbid.load_result(tmp_path / "out" / "together").status == "optimal"


@pytest.mark.parametrize("options", [{"samples": 1}, {"samples": -1}, {"seed": -1}, {"players": "all"}])
def test_bad_options_are_refused(options):
    with pytest.raises(windbid.InputError, match=next(iter(options))):
        windbid.compare(UNIFORM, **options)
