"""The reduced form of each experiment, and the findings that are theorems."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lxml import etree, html

import windbid
from windbid.cluster.workers.pool import open_pool
from windbid.models.case.loading import prepare
from windbid.papers import drx, vpp
from windbid.papers.context import Context
from windbid.papers.findings import FAILS, HOLDS, UNCLEAR, judge, never_falls
from windbid.runners.valuation.shapley import CoalitionValue
from windbid.uncertainty.stages import Stage

from support import CASES, run_windbid


@pytest.fixture(scope="module")
def quickly():
    with open_pool(workers=1) as pool:
        pool.tend(1)
        yield lambda name, **options: windbid.reproduce(name, quick=True, scheduler=pool.client, **options)


def assert_theorems_hold(result, count):
    assert result.status == "optimal"
    assert result.findings.query("theorem")["verdict"].tolist() == [HOLDS] * count
    # Every figure is drawn, and every table is set.
    assert len(html.fromstring(result.page().html()).xpath("//svg")) == len(result.figures) > 2


def test_risk_aversion_trades_profit_for_cvar(quickly):
    result = quickly("dr-contracts", case=CASES / "contracts-small")
    assert_theorems_hold(result, 2)
    risk = result.tables["risk"]
    assert risk["risk_weight"].tolist() == [0, 0.4, 1]
    assert risk["expected_profit"].iloc[0] > risk["expected_profit"].iloc[-1]
    assert risk["cvar"].iloc[0] < risk["cvar"].iloc[-1]
    flexible = result.tables["rolling_contracts"].query("contract.str.startswith('flexible')")
    energy = flexible.groupby(["risk_weight", "contract"]).sum()
    assert energy["used_mw"].tolist() == pytest.approx(energy["agreed_mw"].tolist(), abs=1e-4)


def test_together_is_never_worse_than_alone(quickly):
    result = quickly("vpp")
    assert_theorems_hold(result, 3)
    week, shares = result.tables["week"], result.tables["week_by_asset"].groupby("day")["shapley"].sum()
    assert week["day"].tolist() == ["2025-06-11", "2025-06-12"]
    assert (week["gain_percent"] >= -week["gaps_percent"]).all()
    # The paper's lone load only curtails, and its plant's load shifts too: that is where the gain lies.
    assert (week["gain_freed_percent"] > week["gain_unshifted_percent"] + 1).all()
    assert shares.tolist() == pytest.approx(week["together"].tolist())
    # The figures' hourly profits are those of the same solves as the week's first day.
    offers, first = result.tables["offers"].set_index("bidder"), week.iloc[0]
    profit = offers.filter(like="_profit").sum(axis=1).groupby("bidder").sum()
    assert profit["together"] == pytest.approx(first["together"])
    assert profit.drop("together").sum() == pytest.approx(first["alone_freed"], rel=1e-3)
    assert offers.loc["flexible_load", "load_reduction_mw"].min() >= 0 > offers["load_reduction_mw"].min()
    energy = result.tables["energy"].set_index("asset")
    assert energy.loc["wind", "net_alone_mwh"].tolist() == energy.loc["wind", "net_together_mwh"].tolist()
    assert (energy.loc["battery", "net_together_mwh"] < 0).all()


def test_no_reserve_policy_beats_the_flexible_one(quickly, tmp_path):
    result = quickly("reserve", out=tmp_path)
    assert_theorems_hold(result, 3)
    revenue = result.tables["policies"].set_index("policy")["expected_revenue"]
    assert revenue["fixed"] < revenue["McCormick 0.01"] < revenue["McCormick 1"] < revenue["flexible"]
    assert revenue["midpoint rule"] <= revenue["rule"] + 1e-6 < revenue["flexible"]
    long_run = pd.read_csv(tmp_path / "long_run.csv")
    assert np.ptp(long_run["energy_mwh"] + long_run["reserve_mwh"]) < 1e-6
    assert json.loads((tmp_path / "summary.json").read_text())["solves"] == 21
    assert all(etree.parse(tmp_path / "figures" / f"{name}.svg") for name in result.figures)


def test_more_dr_and_more_sellers_never_lower_profit(quickly):
    result = quickly("drx", case=CASES / "drx-small")
    assert_theorems_hold(result, 6)
    points = result.tables["points"].query("wind_error_percent == 20")
    profit = points.pivot(index="dr_capacity_mw", columns=["reading", "variant"], values="objective")
    assert (np.diff(profit, axis=0) > 0).all()
    written, bounded = profit["as written"], profit["bounded"]
    assert (written["providers"] > written["pool only"]).iloc[1:].all()
    assert (bounded.iloc[-1] < written.iloc[-1]).all()
    per_mw = np.diff(bounded["providers"]) / np.diff(bounded.index)
    assert per_mw[1] < 0.9 * per_mw[0]
    # Waiting for the wind is a variant, which knows more than the paper's second stage.
    assert result.summary["case"]["dr_exchange"]["decided"] == "intraday"
    assert (bounded["bought at delivery"] > bounded["providers"]).iloc[1:].all()
    dear = result.tables["dear_day"].query("variant == 'with customers' and dr_capacity_mw == 0")
    assert dear["customers_dr_mwh"].min() > 1


def test_a_customer_behind_a_full_line_pays_more_than_its_like():
    # At 50 a customer takes 10 MW, and at 60 half of it. Half of the line's 12 MW forces the price up to 58.
    quota = [{"price": 50, "share": 1}, {"price": 60, "share": 0.5}]
    case = windbid.load_case(
        {
            "delivery": {"periods": 1},
            "day_ahead": {"price": 10},
            "balancing": {"surplus_price": 9, "shortfall_price": 11},
            "wind": [{"name": "w", "bus": 1, "capacity_mw": 5, "output": 5}],
            "customer": [{"name": f"c{bus}", "bus": bus, "demand": 10, "quota": quota} for bus in (1, 2)],
            "dr_exchange": {
                "price": 90,
                "provider": [{"name": "p", "capacity_mw": 0, "bilateral_price": 90}],
            },
            "network": {"grid_bus": 1, "lines": [{"from": 1, "to": 2, "reactance": 0.1, "limit_mw": 12.1}]},
        }
    )
    with open_pool(workers=1) as pool:
        context = Context("drx", case, pool, vpp.SolveOptions(), quick=True, whole_tree=False, days=None)
        (exhibit,), findings = drx.prices_by_bus(context, prepare(case), case.dr_exchange.provider)
    assert exhibit.tables["retail_by_bus"]["price"].tolist() == [50, 50, 50, 58]
    assert [finding.verdict for finding in findings] == [UNCLEAR, UNCLEAR, HOLDS, HOLDS]


def test_the_drx_example_has_three_stages(tmp_path):
    problem = windbid.check(windbid.example("drx", tmp_path)).problem
    assert problem.case.dr_exchange.stage == Stage.INTRADAY
    assert [len(problem.tree.node_probability(stage)) for stage in list(Stage)[:3]] == [1, 5, 100]


def test_days_without_data_are_named(quickly):
    result = quickly(
        "reserve",
        overrides={
            "delivery.day": "2025-06-26",
            "uncertainty.wind.keep": 21,
            "uncertainty.wind.method": "past_days",
            "uncertainty.wind.samples": 22,
            "uncertainty.wind.series.wind.quantiles": None,
        },
    )
    assert any("1 of 2 days lack data, first 2025-06-26" in note for note in result.notes)
    # `quick` would keep 20.
    assert result.summary["case"]["uncertainty"]["wind"]["keep"] == len(result.problem.tree) == 21


def test_the_wind_error_is_what_its_label_says():
    problem = drx._with_wind_error(prepare(windbid.load_case(CASES / "drx-100")), 5, [])
    wind = problem.paths(problem.case.wind[0].output)
    mean, weights = wind.mean(problem.tree.probability), wind.weights(problem.tree.probability)
    assert np.sqrt((weights @ (wind.table - mean) ** 2).sum() / (mean**2).sum()) == pytest.approx(0.05)


def test_scaling_the_wind_alone_scales_its_profit():
    problem = prepare(windbid.load_case(CASES / "wind-alone"))
    before, after = (
        vpp.solve_problem(p, vpp.SolveOptions()) for p in (problem, vpp.scaled(problem, "wind size", 1.3))
    )
    assert after.objective == pytest.approx(1.3 * before.objective)


def test_a_difference_within_the_gap_is_no_finding():
    assert [judge(margin, 2) for margin in (3, 1, -1, -3)] == [HOLDS, UNCLEAR, UNCLEAR, FAILS]
    first, second = CoalitionValue("optimal", 100, 100), CoalitionValue("optimal", 99, 101)
    assert never_falls([first, second])
    assert not never_falls([first, replace(second, bound=99.5)])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("vp", {}, "did you mean `vpp`"),
        ("drx", {"days": 3}, "studies one day"),
        ("dr-contracts", {"overrides": {"risk.weight": 0.4}}, "--set risk.weight: the experiment"),
        ("reserve", {"overrides": {"reserve.policy": "fixed"}}, "--set reserve.policy: the experiment"),
        ("drx", {"overrides": {"dr_exchange.provider.provider1.backs_offer": False}}, "sets this itself"),
        ("drx", {"overrides": {"uncertainty.day.series.wind1.error_share": 0.3}}, "sets this itself"),
        ("vpp", {"days": 0}, "days: is 0"),
        ("reserve", {"case": CASES / "mixed"}, "lone wind farm"),
        ("drx", {"case": CASES / "wind-alone"}, "needs a case with a DR provider"),
    ],
)
def test_bad_input_is_refused(quickly, name, options, message):
    with pytest.raises(windbid.InputError, match=message):
        quickly(name, **options)


def test_the_command_names_what_the_case_lacks(tmp_path):
    done = run_windbid("reproduce", "vpp", "--case", CASES / "wind-alone", "--out", tmp_path / "out")
    assert done.returncode == 2
    assert "battery, flexible_load" in done.stderr
    assert not (tmp_path / "out").exists()
