"""What must hold for any portfolio. Every solve is also audited, and a mismatch raises."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from windbid.models.case.loading import load_case, prepare
from windbid.models.formulation.model import build
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.stopping import Deadline

from portfolios import document, factor, solve, solved

PERIODS = 3
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)
seeds = st.integers(0, 2**32 - 1)
OPTIONAL = (
    "battery",
    "flexible_load",
    "thermal",
    "fixed_contract",
    "flexible_contract",
    "option",
    "dr_exchange",
    "solar",
    "reserve_product",
)
KEYS = ("outages", "levels", "support", "fees", "impact", "limits", "datasheet", "peak", "steps")
"""These add keys to the other tables."""
EXTRAS = ("customer", "intraday", "reserve", "risk", "network", "curve", "grid", "site", *KEYS)


def all_tables(rng, mw=1.0, money=1.0):
    def power(low, high):
        return mw * rng.uniform(low, high)

    def price(low=10, high=70):
        return money * rng.uniform(low, high)

    pool = [{"up_to_share": 0.4, "price_share": 0.7}, {"up_to_share": 1, "price_share": 1.3}]
    quota = [{"price": price(20, 50), "share": 1}, {"price": price(51, 90), "share": 0.6}]
    side = str(rng.choice(["buy", "sell"]))
    ends = ((1, 2), (2, 3), (1, 3))
    return {
        "wind": {"capacity_mw": 10 * mw, "output": "wind", "bus": 2},
        "balancing": {"surplus_ratio": "down", "shortfall_ratio": "up"},
        "battery": {
            "power_mw": power(1, 4),
            "energy_mwh": power(3, 6),
            "initial_mwh": power(0, 3),
            "charge_efficiency": rng.uniform(0.7, 1),
            "wear_cost": price(0, 5),
            "dispatch": str(rng.choice(["real_time", "scheduled"])),
            "bus": 3,
        },
        "flexible_load": {
            "baseline": power(2, 8),
            "reduction_share": 0.3,
            "increase_share": 0.1,
            "energy_share": 0.1,
            "elasticity": -0.3,
            "reference_price": price(),
            "segments": 2,
            "bus": 3,
        },
        "thermal": {
            "min_mw": power(1, 3),
            "max_mw": power(4, 8),
            "cost": [mw * price(0, 30), price(10, 50), price(0, 2) / mw],
            "start_cost": mw * price(0, 40),
            "min_up_hours": int(rng.integers(4)),
            "ramp_mw_per_hour": power(1, 6),
            "segments": 2,
            "bus": 2,
        },
        "fixed_contract": {"side": side, "blocks": [{"price": price(), "min_mw": mw, "max_mw": power(1, 3)}]},
        "flexible_contract": {"price": price(), "min_mw": mw, "max_mw": 2 * mw, "max_mwh": power(1, 5)},
        "option": {
            "style": str(rng.choice(["european", "american"])),
            "mw": power(1, 3),
            "price": price(),
            "penalty_share": 0.1,
        },
        "dr_exchange": {
            "price": "spot",
            "decided": str(rng.choice(["intraday", "delivery"])),
            "provider": [{"name": "p", "capacity_mw": power(1, 3), "pool": pool, "bilateral_price": price()}],
        },
        "customer": {"demand": "demand", "quota": quota, "bus": 3},
        "intraday": {"price": "session", "limit_mw": power(0, 4)},
        "reserve": {"price": price(5, 40), "shortfall_price": price(80, 120)},
        "risk": {"weight": rng.uniform(0, 2), "confidence": rng.uniform(0.5, 0.95)},
        "network": {
            "grid_bus": 1,
            "lines": [
                {"from": a, "to": b, "reactance": rng.uniform(0.1, 1), "limit_mw": power(5, 8)}
                for a, b in ends
            ],
        },
        "solar": {"capacity_mw": 5 * mw, "output": "demand", "bus": 3},
        "grid": {
            "export_mw": [power(3, 14) for _ in range(PERIODS)],
            "import_mw": power(6, 9),
            "export_fee": price(0, 4),
            "import_fee": price(0, 9),
        },
        "reserve_product": [
            {
                "name": direction,
                "direction": direction,
                "price": price(5, 40),
                "block_hours": int(rng.choice([1, 3])),
                "min_mw": mw * int(rng.integers(2)),
                "max_mw": power(1, 5),
                "headroom": rng.uniform(1, 1.4),
                "opposite_headroom": rng.uniform(0, 0.3),
                "endurance_hours": rng.uniform(0, 1),
            }
            | (
                {}
                if direction == "both"
                else {"activated_share": rng.uniform(0, 0.4), "activation_price": "session"}
            )
            for direction in ("up", "down", "both")
        ],
        "site": {"export_mw": power(2, 8), "import_mw": power(6, 9), "import_fee": price(0, 9)},
    }


def all_keys(rng, mw, money):
    def by_period(low, high):
        return (mw * rng.uniform(low, high, PERIODS)).tolist()

    hours = {"negative_hours": int(rng.integers(3))}
    return {
        "outages": {
            kind: {"available_mw": by_period(1.5, 7)} for kind in ("wind", "solar", "battery", "thermal")
        },
        "levels": {
            "battery": {
                "min_mwh": by_period(0, 1),
                "max_mwh": by_period(2.5, 6),
                "self_discharge_per_hour": rng.uniform(0, 0.1),
                "final_value": money * rng.uniform(0, 60),
            }
        },
        "support": {
            "wind": {"support": {"premium": money * rng.uniform(0, 30)} | hours},
            "solar": {"support": {"strike": money * rng.uniform(20, 60)} | hours},
        },
        "fees": {market: {"fee": money * rng.uniform(0, 5)} for market in ("day_ahead", "intraday")},
        "impact": {
            market: {"impact": money / mw * rng.uniform(0, 2)}
            for market in ("day_ahead", "intraday", "balancing")
        },
        "limits": {
            "day_ahead": {"min_mw": by_period(-9, -6), "max_mw": by_period(3, 12)},
            "intraday": {"limit_mw": by_period(0, 4)},
        },
        "datasheet": {
            "battery": {
                "charge_mw": by_period(1, 3),
                "discharge_mw": by_period(0, 3),
                "ramp_mw_per_hour": mw * rng.uniform(1, 3),
                "initial_mw": mw * rng.uniform(-1, 1),
            }
        },
        "peak": {"balancing": {"fee": money * rng.uniform(0, 5)}}
        | {
            kind: {"peak_fee": money * rng.uniform(0, 30), "peak_mw": mw * rng.random()}
            for kind in ("grid", "site")
        },
    }


def portfolio(seed, parts, mw=1.0, money=1.0):
    """A case's document and its factors."""
    rng = np.random.default_rng(seed)

    def paths(count, low, high):
        return rng.uniform(low, high, (count, PERIODS))

    def odds(count):
        return rng.dirichlet(np.full(count, 3))

    factors = [
        factor("day_ahead", odds(2), spot=money * paths(2, -20, 80)),
        factor("delivery", odds(3), wind=mw * paths(3, 0, 10), demand=mw * paths(3, 1, 5)),
        factor(
            "settlement", odds(2), down=paths(2, 0.4, 1), up=paths(2, 1, 1.6), session=money * paths(2, 0, 70)
        ),
    ]
    tables = {
        key: table
        for key, table in all_tables(rng, mw, money).items()
        if key in {"wind", "balancing", *parts}
    }
    tables["day_ahead"] = {"offer": "curve" if "curve" in parts else "quantity"}
    for group, changes in all_keys(rng, mw, money).items():
        for kind in changes.keys() & tables.keys() if group in parts else ():
            tables[kind] |= changes[kind]
    for product in tables.get("reserve_product", ()) if "steps" in parts else ():
        product |= {
            "step_mw": 0.5 * mw,
            "bought_mw": [3 * mw, 0, 2 * mw],
            "blocks_from": "01:00",
            "bursts": True,
        }
    for kind in {"battery", "solar", "customer"} & tables.keys() if "site" in parts else ():
        tables[kind] = {key: x for key, x in tables[kind].items() if key != "bus"} | {
            "site": "a",
            "owner": kind,
        }
    return document("spot", periods=PERIODS, **tables), factors


def as_problem(case, factors, overrides=None):
    return prepare(load_case(case, overrides), factors)


def optimum(case, factors, overrides=None):
    return solved(as_problem(case, factors, overrides))


def close(value):
    return approx(value, rel=1e-6, abs=1e-4)


some_parts = st.sets(st.sampled_from(OPTIONAL + EXTRAS), min_size=2, max_size=9)


@seeded
@given(seeds, some_parts)
def test_audit_equals_the_solver(seed, parts):
    problem = as_problem(*portfolio(seed, parts))
    program = compile_program(build(problem))
    claimed = program.profit(PersistentHighs(program, Deadline()).solve(1e-9).cost)
    assert solved(problem).objective == close(claimed)


@seeded
@given(seeds, some_parts, st.integers(0, 2))
def test_reordering_and_splitting_scenarios_change_nothing(seed, parts, which):
    case, factors = portfolio(seed, parts)
    old = factors[which]
    rows = np.r_[np.arange(len(old))[::-1], 0]
    share = np.r_[np.ones(len(old) - 1), 0.3, 0.7]
    new = replace(
        old,
        labels=tuple(map(str, range(len(rows)))),
        probability=old.probability[rows] * share,
        series={name: paths[rows] for name, paths in old.series.items()},
    )
    changed = [new if each is old else each for each in factors]
    assert optimum(case, changed).objective == close(optimum(case, factors).objective)


@seeded
@given(seeds, some_parts, st.sampled_from(OPTIONAL))
def test_an_optional_asset_never_lowers_the_optimum(seed, parts, asset):
    if asset == "battery":
        parts -= {"levels", "datasheet"}  # One that leaks or starts on a ramp cannot stand idle for free.
    fewer, more = (optimum(*portfolio(seed, each)).objective for each in (parts - {asset}, parts | {asset}))
    assert more >= fewer - 1e-4


LOOSER = {
    "battery": "battery.a.energy_mwh",
    "thermal": "thermal.a.ramp_mw_per_hour",
    "intraday": "intraday.limit_mw",
    "network": "network.lines.*.limit_mw",
    "grid": "grid.export_mw",
    "site": "site.a.export_mw",
    "reserve_product": "reserve_product.*.max_mw",
    "flexible_contract": "flexible_contract.a.max_mwh",
}


@seeded
@given(seeds, some_parts, st.sampled_from(sorted(LOOSER)))
def test_a_looser_limit_never_lowers_the_optimum(seed, parts, part):
    case, factors = portfolio(seed, parts | {part})
    assert optimum(case, factors, {LOOSER[part]: 15}).objective >= optimum(case, factors).objective - 1e-4


@seeded
@given(seeds, some_parts)
def test_reserve_that_is_awarded_as_offered_earns_the_same_and_fewer_holders_no_more(seed, parts):
    case, factors = portfolio(seed, parts - {"impact"} | {"reserve_product", "battery"})
    case["battery"][0]["name"] = "store"
    free = optimum(case, factors)
    awards = {
        f"reserve_product.{name}.awarded_mw": offers["volume_mw"].tolist()
        for name, offers in free.bids.groupby("market")
        if name in ("up", "down", "both")
    }
    assert len(awards) == 3
    # At the gate, every offer is held in every scenario.
    awarded = optimum(case, factors, awards | {"reserve_product.*.unheld_price": 500})
    assert awarded.objective == close(free.objective)
    fewer = optimum(case, factors, {"reserve_product.*.assets": ["store"]})
    assert fewer.objective <= free.objective + 1e-4
    assert not [name for name in fewer.dispatch if name.startswith("reserve_product.") and "wind" in name]
    assert [name for name in free.dispatch if name.startswith("reserve_product.") and "wind" in name]


@seeded
@given(seeds, some_parts)
def test_more_risk_weight_never_raises_expected_profit_or_lowers_cvar(seed, parts):
    case, factors = portfolio(seed, parts)
    bold, careful = (optimum(case, factors, {"risk.weight": weight}) for weight in (0.1, 1.5))
    assert careful.expected_profit <= bold.expected_profit + 1e-4
    assert careful.cvar >= bold.cvar - 1e-4


@seeded
@given(seeds, some_parts, st.sampled_from([None, 1, 2]))
def test_hedging_brackets_the_optimum_within_its_gap(seed, parts, bundle_size):
    problem = as_problem(*portfolio(seed, parts))
    exact, hedged = solved(problem).objective, solved(problem, "ph", 0.01, bundle_size=bundle_size)
    assert (hedged.status, hedged.gap <= 0.01) == ("optimal", True)
    assert hedged.objective - 1e-4 <= exact <= hedged.bound + 1e-4


@seeded
@given(seeds, some_parts, st.sampled_from([None, 1]))
def test_benders_brackets_the_optimum_all_the_way(seed, parts, bundle_size):
    problem = as_problem(*portfolio(seed, parts))
    exact, cut = solved(problem).objective, solved(problem, "benders", 1e-4, bundle_size=bundle_size)
    assert (cut.status, cut.summary["method"]) == ("optimal", "benders")
    assert cut.bounds.objective.max() - 1e-4 <= exact <= cut.bounds.bound.min() + 1e-4


@pytest.mark.parametrize(
    ("seed", "scales"), [(0, (5e-4, 1)), (1, (500, 1)), (2, (1, 1000)), (3, (500, 1000))]
)
def test_5_kw_and_5_gw_in_any_currency_give_the_same_scaled_answer(seed, scales):
    # Squares beside so many whole numbers are slow, so only the smallest plant has them.
    parts = {*OPTIONAL, *EXTRAS} - ({"impact"} if seed else set())
    plain = optimum(*portfolio(seed, parts)).objective
    scaled, unit = as_problem(*portfolio(seed, parts, *scales)), scales[0] * scales[1]
    assert solved(scaled).objective / unit == close(plain)
    hedged = solved(scaled, "ph", 0.005)
    assert hedged.gap <= 0.005
    assert hedged.objective / unit - 1e-4 <= plain <= hedged.bound / unit + 1e-4


@seeded
@given(seeds, st.floats(0, 1), st.floats(0, 4))
def test_reserve_policies_are_ordered(seed, epsilon, least_mw):
    rng = np.random.default_rng(seed)
    wind, price = factor("delivery", wind=rng.uniform(0, 10, (12, 2))), rng.uniform(20, 70)
    terms = {"price": price, "shortfall_price": price * rng.uniform(2, 4), "min_total_mw": least_mw}
    tables = {
        "wind": {"capacity_mw": 10, "output": "wind", "curtailable": False},
        "balancing": {"surplus_price": rng.uniform(0, 40), "shortfall_price": rng.uniform(40, 90)},
    }

    def revenue(**keys):
        return solve(40, wind, reserve=terms | keys, **tables).objective

    flexible, mccormick = revenue(), revenue(policy="mccormick", epsilon=epsilon)
    assert flexible + 1e-5 >= mccormick >= revenue(policy="fixed") - 1e-5
    placed = revenue(policy="decision_rule", breakpoints="optimal")
    assert flexible + 1e-5 >= placed >= revenue(policy="decision_rule") - 1e-5
