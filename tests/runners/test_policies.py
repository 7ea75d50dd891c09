"""Users' policies, the state that they see, and the transitions that every way of running a day shares."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import windbid
from windbid.extend import Policy
from windbid.models.day.stored_state import load_state, state_bytes
from windbid.runners.backtest.day import prepare_day, run_day, run_policy
from windbid.runners.own_policies import own_policies, policy_key
from windbid.runners.simulation.simulator import Simulator
from windbid.runners.solution import SolveOptions
from windbid.runners.trading_day import TradingDay

from trading_days import DAY, case, history

OWN = """
from windbid.extend import Policy


class Shy(Policy):
    NAME = "shy"

    def bid(self, auction):
        return auction.offer(0.5 * auction.forecasts["wind"]) if auction.name == "day_ahead" else None

    def dispatch(self, now):
        return {"battery.b": 1 if now.period == 3 else -1 / 0.9 if now.period == 4 else 0}
"""
QUANTITIES = {"day_ahead.offer": "quantity", "auction.*.offer": "quantity"}


def test_a_users_policy_runs_beside_the_others_on_dask(tmp_path):
    (file := tmp_path / "shy.py").write_text(OWN)
    data = history()
    result = windbid.backtest(
        case(data, QUANTITIES), DAY, "2025-01-11", tmp_path / "out", workers=2, policies=[file]
    )
    assert result.strategies["strategy"].tolist()[:3] == ["stochastic", "shy", "point_forecast"]
    own = result.periods.query("strategy == 'shy'")
    assert own["sold_mw"].tolist() == approx((0.5 * data.loc[DAY:, "forecast"]).tolist())
    power = result.meter.query("strategy == 'shy'")["battery.b.injection_mw"]
    assert power.tolist() == approx(([0, 0, 1, -1 / 0.9] + [0] * 20) * 2, abs=1e-6)
    assert "Shy" in (tmp_path / "out" / "report.html").read_text()


def test_a_policys_key_follows_its_code(tmp_path):
    keys = []
    for text in (OWN, OWN, OWN.replace("0.5", "0.6")):
        (file := tmp_path / "shy.py").write_text(text)
        keys.append(policy_key(own_policies([f"{file}:Shy"])[0]))
    assert keys[0] == keys[1] != keys[2]


def policy(**members):
    return type("Own", (Policy,), {"NAME": "own", **members})


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (policy(NAME="stochastic"), "one word of its own"),
        ("nowhere.py", "cannot be loaded"),
        (policy(bid=lambda self, auction: [1] * 24), "return auction.solve"),
        (policy(bid=lambda self, auction: auction.offer(99)), "99 MW in period 1 of day_ahead, outside"),
        (policy(dispatch=lambda self, now: {"battery.x": 1}), "no asset `battery.x`"),
    ],
)
def test_a_faulty_policy_is_named(own, message):
    with pytest.raises(windbid.InputError, match=message):
        run_policy(prepare_day(case(history(), QUANTITIES), SolveOptions()), own_policies([own])[0])


def test_the_commands_take_a_day_through_the_same_states_as_a_backtest():
    fcr = {"name": "fcr", "direction": "both", "price": 12, "max_mw": 1, "assets": ["b"]}
    day = case(history(), {"reserve_product": [fcr], "auction.ida2.impact": 0.5})
    run = run_policy(prepare_day(day, SolveOptions()), Policy())
    noon = windbid.solve(day)
    made = windbid.clear(day, noon, impact=True)
    for name, theirs in zip(("ida2", "ida3"), run.bids[1:], strict=True):
        state = theirs.problem.state
        levels = {f"{label}.{key}": x for label, keys in state.levels.items() for key, x in keys.items()}
        ours = windbid.solve(day, auction=name, trades=made, gate=noon, overrides=levels)
        own = ours.solution.problem.state
        assert (own.auction, own.first_period, own.taken.keys()) == (
            name,
            state.first_period,
            state.taken.keys(),
        )
        pd.testing.assert_frame_equal(pd.DataFrame(own.trades), pd.DataFrame(state.trades), atol=1e-5)
        assert ours.objective == approx(theirs.objective)
        made = pd.concat([made, windbid.clear(day, ours, impact=True)])


def test_a_state_that_is_saved_at_noon_ends_the_day_as_it_would_have():
    day = prepare_day(case(history(), QUANTITIES | {"continuous": {"price": 40}}), SolveOptions())
    trading = TradingDay(Policy(), day.actual, day.options, {"battery.b": {"initial_mwh": 5.0}})
    for problem in day.auctions[:2]:
        trading.clear(problem, trading.bid(problem, {}))
    trading.deliver(12)
    saved = load_state(state_bytes(trading.state))
    assert state_bytes(saved) == state_bytes(trading.state) and saved.levels == trading.state.levels
    resumed = Simulator(day.actual, knows_imbalance_price=False, state=saved)
    resumed.expect(saved.planned[-1].at(trades=()))
    assert resumed.finish().settlement.expected_profit == approx(
        trading.finish().settlement.expected_profit, rel=1e-3
    )
    assert resumed.state.trades[: len(saved.trades)] == saved.trades


def test_tomorrow_is_bid_from_the_level_that_is_expected_at_its_gate():
    data = history()
    keys = QUANTITIES | {"battery.b.final_mwh": 0, "battery.b.final_value": 45, "grid": {"import_mw": 0}}
    calm = data.copy()
    calm.loc[f"{DAY} 12:00" : f"{DAY} 23:00", "wind"] = 0.0
    levels = [run_day(case(x, keys), SolveOptions(), {})["levels"] for x in (data, calm)]
    at_noon = [each.get("stochastic at day_ahead", each["stochastic"]) for each in levels]
    assert at_noon[0] == at_noon[1] != levels[1]["stochastic"]
    run = run_policy(
        prepare_day(case(calm, keys | {"delivery.day": "2025-01-11"}), SolveOptions()), Policy(), levels[1]
    )
    starts = [problem.case.battery[0].initial_mwh for problem in (run.gate.problem, run.operation.problem)]
    assert starts == [each["battery.b"]["initial_mwh"] for each in (at_noon[1], levels[1]["stochastic"])]
    assert not np.isclose(*starts)


def test_a_change_in_the_middle_of_a_long_setting_is_another_policy():
    class Own(Policy):
        NAME = "own"

        def __init__(self, middle):
            self.margins = np.insert(np.zeros(8760), 4000, middle)

    assert policy_key(Own(1)) == policy_key(Own(1)) != policy_key(Own(2))
