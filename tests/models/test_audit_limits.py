"""The audit names each limit that is broken by three millionths of the portfolio, and passes a tenth."""

import re
from dataclasses import replace

import numpy as np
import pytest

from windbid.errors import AuditError
from windbid.models.audit import audit
from windbid.models.case.loading import load_case
from windbid.models.case.overrides import value_at

from portfolios import factor, problem, solved

FARM = {"capacity_mw": 10, "output": 8}
STORE = {"power_mw": 4, "energy_mwh": 8, "initial_mwh": 4, "final_mwh": 0}
UNIT = {"min_mw": 2, "max_mw": 6, "cost": [0, 30, 0], "initial_mw": 2, "min_up_hours": 9, "initial_hours": 0}
UP = {"direction": "up", "price": 500}
DOWN = UP | {"direction": "down"}
CHEAP = {"surplus_price": 0, "shortfall_price": 1}
LINE = {"grid_bus": 1, "lines": [{"from": 1, "to": 2, "reactance": 1, "limit_mw": 3}]}
LOAD = {"baseline": 10, "reduction_share": 0.5, "energy_share": 1, "elasticity": -9}


def store(**keys):
    return {"battery": STORE | keys}


# The tables, the key of a limit that binds at prices of 90 and -10, the way to tighten it, and its name.
LIMITS = [
    ({"wind": FARM}, "wind.a.output", -1, "wind.a: 0 ≤ output ≤ the wind"),
    ({"wind": FARM | {"available_mw": 5}}, "wind.a.available_mw", -1, "0 ≤ output ≤ the wind"),
    ({"wind": FARM, "balancing": CHEAP}, "wind.a.capacity_mw", -1, "backing the offer by assets"),
    ({"wind": FARM, "day_ahead": {"max_mw": 5}}, "day_ahead.max_mw", -1, "min_mw ≤ sold ≤ max_mw"),
    ({"wind": FARM, "day_ahead": {"min_mw": 5}}, "day_ahead.min_mw", 1, "min_mw ≤ sold ≤ max_mw"),
    (store(), "battery.a.power_mw", -1, "discharge ≤ power_mw"),
    (store(charge_mw=1), "battery.a.charge_mw", -1, "charge ≤ power_mw and charge_mw"),
    (store(discharge_mw=1), "battery.a.discharge_mw", -1, "discharge ≤ power_mw and discharge_mw"),
    (store(ramp_mw_per_hour=1), "battery.a.ramp_mw_per_hour", -1, "battery.a: ramp_mw_per_hour"),
    (store(min_mwh=2), "battery.a.min_mwh", 1, "min_mwh ≤ stored ≤ energy_mwh"),
    (store(max_mwh=3), "battery.a.max_mwh", -1, "min_mwh ≤ stored ≤ energy_mwh"),
    (store(final_mwh=6), "battery.a.final_mwh", 1, "battery.a: final_mwh"),
    (store(max_cycles=0.25), "battery.a.max_cycles", -1 / 8, "battery.a: max_cycles"),
    (store(dispatch="scheduled", discharge_mw=1), "battery.a.discharge_mw", -1, "plan_discharge ≤"),
    ({"thermal": UNIT}, "thermal.a.max_mw", -1, "min_mw ≤ output ≤ max_mw while on"),
    ({"thermal": UNIT | {"initial_mw": 3}}, "thermal.a.min_mw", 1, "min_mw ≤ output ≤ max_mw while on"),
    ({"thermal": UNIT | {"ramp_mw_per_hour": 1}}, "thermal.a.ramp_mw_per_hour", -1, "ramp_mw_per_hour"),
    ({"flexible_load": LOAD}, "flexible_load.a.reduction_share", -0.1, "flexible_load.a"),
    ({"flexible_load": LOAD | {"energy_share": 0.1}}, "flexible_load.a.energy_share", -0.05, "energy_share"),
    ({"flexible_contract": {"price": 9, "max_mw": 4}}, "flexible_contract.a.max_mw", -1, "max_mw"),
    (
        {"flexible_contract": {"price": 9, "max_mw": 4, "max_mwh": 2}},
        "flexible_contract.a.max_mwh",
        -1,
        "max_mwh",
    ),
    (
        {"fixed_contract": {"blocks": [{"price": 9, "max_mw": 4}]}},
        "fixed_contract.a.blocks.1.max_mw",
        -1,
        "max_mw",
    ),
    (
        {"dr_exchange": {"price": 9, "provider": [{"name": "p", "capacity_mw": 4, "bilateral_price": 9}]}},
        "dr_exchange.provider.p.capacity_mw",
        -1,
        "dr_exchange.provider.p",
    ),
    (
        {"wind": FARM, "reserve": {"price": -1, "shortfall_price": 99, "min_total_mw": 3}},
        "reserve.min_total_mw",
        1,
        "reserve: min_total_mw",
    ),
    (
        {"wind": FARM, "reserve_product": UP | {"bought_mw": 3}},
        "reserve_product.a.bought_mw",
        -1,
        "bought_mw",
    ),
    ({"wind": FARM, "reserve_product": UP | {"step_mw": 5}}, "reserve_product.a.step_mw", 1, "step_mw"),
    ({"wind": FARM, "grid": {"export_mw": 5}}, "grid.export_mw", -1, "grid: export_mw"),
    (store() | {"grid": {"import_mw": 1}}, "grid.import_mw", -1, "grid: import_mw"),
    ({"wind": FARM | {"site": "a"}, "site": {"export_mw": 5}}, "site.a.export_mw", -1, "site.a: export_mw"),
    (store(site="a") | {"site": {"import_mw": 1}}, "site.a.import_mw", -1, "site.a: import_mw"),
    ({"wind": FARM | {"bus": 2}, "network": LINE}, "network.lines.1.limit_mw", -1, "limit_mw of line_1"),
    ({"wind": FARM, "intraday": {"price": 50, "limit_mw": 1}}, "intraday.limit_mw", -1, "intraday: limit_mw"),
    (
        {"wind": FARM, "intraday": {"price": 50, "limit_share": 0.1}},
        "intraday.limit_share",
        -0.12,
        "limit_share",
    ),
    (
        {"wind": FARM, "balancing": CHEAP | {"deliberate_limit_mw": 1}},
        "balancing.deliberate_limit_mw",
        -1,
        "balancing: deliberate_limit_mw",
    ),
    (store() | {"reserve_product": UP | {"max_mw": 1}}, "reserve_product.a.max_mw", -1, "offer ≤ max_mw"),
    (
        {"wind": FARM, "reserve_product": UP | {"headroom": 1}},
        "reserve_product.a.headroom",
        1 / 8,
        "upward headroom",
    ),
    (
        {"wind": FARM, "reserve_product": DOWN | {"headroom": 1}},
        "reserve_product.a.headroom",
        1 / 8,
        "downward headroom",
    ),
    (
        store(power_mw=1) | {"reserve_product": UP | {"endurance_hours": 6}},
        "reserve_product.a.endurance_hours",
        1.2,
        "the endurance of battery.a",
    ),
    (
        {"wind": FARM, "reserve_product": UP, "grid": {"export_mw": 5}},
        "grid.export_mw",
        -1,
        "grid: export_mw",
    ),
]


def just_past(case):
    """Worked out here, so that a looser tolerance in the audit fails these tests."""
    lower, upper = case.power_range_mw
    return 3e-6 * (upper - lower).max()


@pytest.mark.parametrize(("tables", "key", "way", "name"), LIMITS, ids=[row[1] for row in LIMITS])
def test_a_limit_that_is_a_little_tighter_is_broken(tables, key, way, name):
    day = problem([90, -10], **tables)
    decisions, value = solved(day).solution.decisions, value_at(day.case.document(), key)

    def tightened(by):
        return replace(day, case=load_case(day.case, {key: value + way * by}))

    audit(tightened(just_past(day) / 10), decisions)
    with pytest.raises(AuditError, match=re.escape(name)):
        audit(tightened(just_past(day)), decisions)


SPOT = factor("day_ahead", spot=[[20, 20], [60, 60]])
BLOCK = {"wind": FARM, "reserve_product": UP | {"block_hours": 2, "max_mw": 3}, "balancing": CHEAP}
IDLE = store(wear_cost=99) | {"balancing": CHEAP}

# The tables, the moves of some decisions, and the name of the rule that they break.
MOVES = [
    (
        {"wind": FARM, "balancing": CHEAP, "day_ahead": {"offer": "curve"}},
        {"day_ahead.curve_mw": [[0], [-1]]},
        "a rising curve",
    ),
    (IDLE, {"battery.a.charge_mw": 1, "battery.a.discharge_mw": 1}, "never charging and discharging at once"),
    (IDLE, {"battery.a.charge_mw": -1}, "charge ≤ power_mw"),
    ({"wind": FARM}, {"day_ahead.sold_mw": -1}, "injection = position"),
    (BLOCK, {"reserve_product.a.held_by_wind.a_mw": -1}, "holding what was offered"),
    (
        BLOCK,
        {"reserve_product.a.offer_mw": [0, -1], "reserve_product.a.held_by_wind.a_mw": [0, -1]},
        "one offer a block",
    ),
]


@pytest.mark.parametrize(("tables", "moves", "name"), MOVES, ids=[row[2] for row in MOVES])
def test_decisions_that_are_moved_a_little_break_a_rule(tables, moves, name):
    day = problem("spot", SPOT, **tables)
    best = solved(day).solution.decisions

    def moved(by):
        return best | {
            x: replace(best[x], values=best[x].values + by * np.array(way)) for x, way in moves.items()
        }

    audit(day, moved(just_past(day) / 10))
    with pytest.raises(AuditError, match=re.escape(name)):
        audit(day, moved(just_past(day)))
