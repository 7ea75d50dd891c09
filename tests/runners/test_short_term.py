"""Re-trading and bids of balancing energy."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import windbid
from windbid.models.case.loading import load_case, prepare
from windbid.models.day.outcomes import published_outcomes
from windbid.runners.simulation.simulator import Simulator
from windbid.runners.solution import SolveOptions
from windbid.runners.solve import solve_problem

from portfolios import document

BALANCING = {"surplus_price": -100, "shortfall_price": 500}
BATTERY = {"power_mw": 1, "energy_mwh": 2, "initial_mwh": 1, "final_mwh": 0}


def mfrr(up=0, down=0, **keys):
    prices = {"up_price": 1000, "down_price": -1000, "up_activated": up, "down_activated": down}
    return [{"name": "mfrr", "margin": 10} | prices | keys]


def plant(prices, continuous=None, **tables):
    return load_case(document(prices, balancing=BALANCING, **tables) | {"continuous": continuous})


def started(case, bid_on=None):
    """The day once its bids have cleared. They may be those of another case."""
    problem = prepare(case)
    day = Simulator(published_outcomes(case, []), knows_imbalance_price=False)
    day.clear(problem, solve_problem(prepare(bid_on or case), SolveOptions()).decisions)
    return day


def imbalance_mw(operation):
    return np.abs(operation.settlement.by_source["balancing"]).max()


def test_a_schedule_made_on_other_prices_is_traded_to_the_best_one_at_the_cleared_prices():
    battery = {"battery": BATTERY | {"energy_mwh": 1}}
    real = plant([50, 90, 60], {"price": [0, 88, 61], "fee": 2}, **battery)
    day = started(real, plant([50, 60, 90], **battery))
    done = day.finish()
    made = [(x.period, round(x.volume_mw, 9), x.price) for x in day.state.trades if x.market == "continuous"]
    assert made == [(2, 1, 88), (3, -1, 61)]
    assert done.settlement.expected_profit == approx(60 + 86 - 63)


def test_nothing_is_traded_without_a_price():
    day = started(plant([50, 90, 60], {"fee": 2}, battery=BATTERY), plant([50, 60, 90], battery=BATTERY))
    day.finish()
    assert {trade.market for trade in day.state.trades} == {"day_ahead"}


def test_a_bid_asks_for_the_stored_energy_its_wear_and_the_margin():
    battery = BATTERY | {"energy_mwh": 4, "initial_mwh": 2, "final_value": 50, "wear_cost": 3}
    day = started(plant([50] * 3, {"price": 50, "fee": 5}, battery=battery, balancing_energy=mfrr([0, 9, 0])))
    done = day.finish()
    assert day.state.energy_bids[:2] == ((2, "mfrr", "battery.a", 1, 63), (2, "mfrr", "battery.a", -1, 37))
    assert done.settlement.expected_profit == approx(1000 - 50 - 3)
    assert imbalance_mw(done) == 0


@pytest.mark.parametrize(("price", "activated", "taken"), [(63, 5, 1), (62.9, 5, 0), (999, 0, 0)])
def test_a_bid_is_taken_only_if_the_zone_was_activated_and_the_price_passed_it(price, activated, taken):
    battery = BATTERY | {"final_value": 50, "wear_cost": 3}
    day = started(plant([50] * 2, battery=battery, balancing_energy=mfrr(activated, up_price=price)))
    day.finish()
    assert sum(x.volume_mw for x in day.state.trades if x.market == "mfrr") == taken


def test_a_farm_offers_to_curtail_below_its_break_even_price_and_does():
    farm = {"capacity_mw": 10, "output": 6, "support": {"premium": 20}}
    day = started(
        plant([50] * 2, wind=farm, balancing_energy=mfrr(down=3, down_price=-40, max_mw=4.5, step_mw=1))
    )
    done = day.finish()
    assert day.state.energy_bids == ((2, "mfrr", "wind.a", -4, -30),)
    assert done.decisions["wind.a.output_mw"].values[0] == approx([6, 2])
    assert done.settlement.expected_profit == approx(12 * 50 + 8 * 20 + 4 * 40)


@pytest.mark.parametrize("seed", range(8))
def test_every_pattern_of_activation_can_be_delivered_with_no_imbalance(seed):
    rng, periods = np.random.default_rng(seed), 5
    size, lead = rng.uniform(1, 3), int(rng.choice([60, 120]))
    battery = {"power_mw": 1, "energy_mwh": size, "initial_mwh": size / 2, "min_mwh": 0.1, "wear_cost": 2}
    battery |= {
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.85,
        "self_discharge_per_hour": 0.01 * (seed % 2),
    }
    prices = rng.uniform(10, 90, periods).round().tolist()
    trading = {"price": prices, "fee": 1, "lead_minutes": lead} if seed % 4 else None
    case = plant(
        prices, trading, battery=battery | {"final_mwh": size / 4}, balancing_energy=mfrr(lead_minutes=lead)
    )
    problem, first, activated = prepare(case), lead // 60, 0
    bids, outcomes = solve_problem(problem, SolveOptions()).decisions, published_outcomes(case, [])
    for pattern in itertools.product((0, 1, -1), repeat=min(periods - first, 3)):
        called = np.pad(pattern, (first, periods - first - len(pattern)), "edge")
        sides = {
            "balancing_energy.mfrr.up_activated": 1.0 * (called > 0),
            "balancing_energy.mfrr.down_activated": 1.0 * (called < 0),
        }
        day = Simulator(outcomes | sides, knows_imbalance_price=False)
        day.clear(problem, bids)
        done = day.finish()
        assert not done.settlement.missed_limits
        assert imbalance_mw(done) < 1e-3
        activated += sum(trade.market == "mfrr" for trade in day.state.trades)
    assert activated


@pytest.mark.parametrize("period", [2, 3, 4])
def test_spoiling_a_price_or_an_activation_changes_nothing_that_was_decided_before(period):
    rng = np.random.default_rng(1)
    prices = rng.uniform(10, 90, 8).round().tolist()
    case = plant(
        prices, {"price": prices, "fee": 1}, battery=BATTERY, balancing_energy=mfrr([1, 0] * 4, [0, 1] * 4)
    )
    problem, honest = prepare(case), published_outcomes(case, [])
    bids = solve_problem(problem, SolveOptions()).decisions
    other = {key: np.where(np.arange(8) >= period - 1, 1 - x, x) for key, x in honest.items()}
    decided = []
    for outcomes in (honest, other):
        day = Simulator(outcomes, knows_imbalance_price=False)
        day.clear(problem, bids)
        day.finish()
        decided.append(
            sorted(
                [*day.state.energy_bids, *(x[:3] for x in day.state.trades if x.market == "continuous")],
                key=repr,
            )
        )
    # The bids for the next period were sent when the spoiled one began.
    assert [x for x in decided[0] if x[0] <= period + 1] == [x for x in decided[1] if x[0] <= period + 1]
    assert decided[0] != decided[1]


def test_dispatch_writes_the_bids_and_allows_for_those_that_are_pending(tmp_path):
    case = plant([50] * 4, battery=BATTERY | {"final_value": 50}, balancing_energy=mfrr())
    trades = pd.DataFrame({"period": [1], "market": "day_ahead", "volume_mw": 0.0, "price": 50})
    first = windbid.dispatch(case, tmp_path, trades=trades, at="00:00").bids
    assert first[["period", "price", "volume_mw"]].to_numpy().tolist() == [[2, 60, 1], [2, 40, -1]]
    for _ in range(2):
        assert (
            windbid.dispatch(case, tmp_path, trades=trades, at="01:00").bids["status"].tolist()
            == ["pending"] * 2
        )
    called = pd.concat(
        [trades, pd.DataFrame({"period": [2], "market": "mfrr", "volume_mw": 1.0, "price": 99})]
    )
    assert windbid.dispatch(case, tmp_path, trades=called, at="01:00").now == {"battery.a": 1}
    assert windbid.dispatch(case, trades=trades, at="01:00").bids["status"].tolist() == ["new"] * 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"up_activated": None}, "give both up_price and up_activated"),
        ({"assets": ["x"]}, "no asset `x` that can take part"),
        ({"name": "day_ahead"}, "another market's name"),
        ({"up_price": "nowhere"}, "has a series `nowhere`"),
        ({"up_price": [1, 2, 3]}, "has 3 numbers"),
    ],
)
def test_a_faulty_market_is_named(keys, message):
    with pytest.raises(windbid.InputError, match=message):
        plant([50] * 2, battery=BATTERY, balancing_energy=mfrr(**keys))
