"""A lone battery that follows its baseline under real activation, run without a solver."""

import numpy as np
import pytest
from pytest import approx

from windbid.models.audit import settle
from windbid.runners.dispatch.on_baseline import OnBaseline
from windbid.runners.simulation.simulator import Simulator

from portfolios import factor, problem, solved

PERIODS = 6


def run(store, products, actual):
    shares = factor(
        "delivery", up=[[0.0] * PERIODS, [0.2] * PERIODS], down=[[0.2] * PERIODS, [0.0] * PERIODS]
    )
    products = [
        {"name": side, "direction": side, "price": 20, "activated_share": side, "activation_price": 50} | keys
        for side, keys in products.items()
    ]
    tables = {"balancing": {"surplus_price": 0, "shortfall_price": 99}, "continuous": {"price": 50, "fee": 1}}
    day = problem(50, shares, battery={"final_mwh": 0} | store, reserve_product=products, **tables)
    bids = solved(day.at(taken={"day_ahead.sold_mw": np.zeros((1, PERIODS))})).solution.decisions
    simulator = Simulator(actual | {"continuous.price": np.full(PERIODS, 50.0)}, knows_imbalance_price=False)
    simulator.clear(day, bids)
    done = simulator.finish()
    assert isinstance(simulator.dispatcher(), OnBaseline)
    return {name: x[0] for name, x in settle(done.problem, done.decisions, np.array([0])).schedule.items()}


def test_it_delivers_until_it_is_empty_and_then_what_it_has_bought_back():
    store = {"power_mw": 1, "energy_mwh": 2, "initial_mwh": 0.25}
    day = run(store, {"up": {"awarded_mw": 1}}, {"up": np.ones(PERIODS), "down": np.zeros(PERIODS)})
    assert day["reserve_product.up.unheld_mw"] == approx([0.75, 0, 0, 0, 0, 0], abs=1e-6)
    assert day["balancing.imbalance_mw"] == approx(np.zeros(PERIODS), abs=1e-6)


def test_it_makes_room_for_downward_reserve_although_that_puts_the_final_level_at_risk():
    store = {"power_mw": 1, "energy_mwh": 2, "initial_mwh": 1, "final_mwh": 1.5}
    day = run(
        store,
        {"down": {"awarded_mw": [0, 0, 1, 1, 1, 1]}},
        {"up": np.zeros(PERIODS), "down": np.full(PERIODS, 0.9)},
    )
    assert day["reserve_product.down.unheld_mw"] == approx(np.zeros(PERIODS), abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_any_activation_passes_the_audit_and_changes_no_earlier_period(seed):
    rng = np.random.default_rng(seed)
    store = {"power_mw": 1, "energy_mwh": 2, "initial_mwh": rng.uniform(0, 2), "charge_efficiency": 0.9}
    store |= {"min_mwh": rng.uniform(0, 0.2), "available_mw": rng.choice([0.3, 1, 1], PERIODS).tolist()}
    products = {
        side: {
            "awarded_mw": rng.uniform(0, 1),
            "endurance_hours": rng.choice([0, 0.5]),
            "headroom": rng.uniform(0.8, 1.3),
        }
        for side in ("up", "down")
    }
    actual = {side: rng.choice([0, 0.3, 1], PERIODS) for side in products}
    day = run(store, products, actual)
    other = run(store, products, {side: np.r_[x[:3], 1 - x[3:]] for side, x in actual.items()})
    assert day["battery.a.stored_mwh"][:3].tolist() == other["battery.a.stored_mwh"][:3].tolist()
