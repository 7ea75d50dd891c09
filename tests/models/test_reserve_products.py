import datetime as dt
import re
import tomllib

import numpy as np
import pytest
from pytest import approx

import windbid
from windbid.errors import AuditError, InputError
from windbid.models.audit import audit
from windbid.models.ledger import DecisionValues
from windbid.runners.simulation.simulator import operate

from portfolios import document, factor, offers, path, problem, reference, solve
from support import ROOT

FARM = {"capacity_mw": 10, "output": 10}
STORE = {"power_mw": 4, "energy_mwh": 8, "initial_mwh": 4}
UP = {"direction": "up", "price": 10}
DEAR = {"surplus_price": 0, "shortfall_price": 200}


@pytest.mark.parametrize(
    ("keys", "store", "held"),
    [
        ({}, {}, 4),
        ({"max_mw": 3}, {}, 3),
        ({"headroom": 1.6}, {}, 2.5),
        ({"endurance_hours": 2}, {"min_mwh": 1, "discharge_efficiency": 0.8}, 3 * 0.8 / 2),
        (
            {"endurance_hours": 2, "direction": "down"},
            {"final_mwh": 4, "charge_efficiency": 0.8},
            4 / 0.8 / 2,
        ),
        ({"endurance_hours": 2, "min_mw": 2.5}, {}, 0),
        ({"direction": "both", "headroom": 2}, {}, 2),
        ({"opposite_headroom": 2}, {}, 2),
        ({"awarded_mw": 1}, {}, 1),
        ({}, {"available_mw": 1.5}, 1.5),
    ],
)
def test_what_a_battery_can_hold(keys, store, held):
    # Its wear is too dear for it to make room by charging.
    result = solve([50], battery=STORE | store | {"wear_cost": 99}, reserve_product=UP | keys)
    assert offers(result, "a") == [held]
    assert result.objective == approx(10 * held)


def test_products_share_the_room_and_a_farm_must_curtail_for_it():
    products = [UP | {"name": "dear", "price": 70, "max_mw": 3}, UP | {"name": "cheap", "price": [60, 40]}]
    result = solve([50, 50], wind=FARM, reserve_product=products)
    assert (offers(result, "dear"), offers(result, "cheap"), offers(result)) == ([3, 3], [7, 0], [0, 7])


def test_it_is_held_in_every_scenario_and_only_by_the_named_assets():
    wind = factor("delivery", wind=[3, 9])
    tables = {"wind": FARM | {"output": "wind"}, "battery": STORE, "balancing": DEAR}
    result = solve(50, wind, reserve_product=UP | {"price": 90, "assets": ["wind.a"]}, **tables)
    assert offers(result, "a") == [3]


def test_a_unit_holds_it_only_while_on():
    unit = {"min_mw": 3, "max_mw": 8, "cost": [0, 60, 0]}
    result = solve([50, 50], thermal=unit, reserve_product=UP | {"price": [10, 5]})
    assert (offers(result, "a"), result.objective) == ([5, 0], approx(50 - 30))


def test_activation_is_a_trade_that_moves_energy():
    product = UP | {"activated_share": 0.25, "activation_price": 100, "max_mw": 2}
    result = solve([50], battery=STORE | {"final_value": 50, "wear_cost": 1}, reserve_product=product)
    # Buying the activated energy day-ahead saves the wear.
    assert (offers(result), result.objective) == ([-0.5], approx(2 * 10 + 0.5 * (100 - 50)))
    down = product | {"direction": "down", "activation_price": 20}
    assert solve([50], wind=FARM, reserve_product=down).objective == approx(500 + 2 * 10 - 0.5 * 20)


LINE = {"grid_bus": "g", "lines": [{"from": "s", "to": "g", "reactance": 1, "limit_mw": 6}]}


@pytest.mark.parametrize("limit", [{"network": LINE}, {"grid": {"export_mw": 6}}], ids=["network", "grid"])
@pytest.mark.parametrize(
    "market", [{"reserve": {"price": 20, "shortfall_price": 100}}, {"reserve_product": UP | {"price": 20}}]
)
def test_no_reserve_is_sold_through_a_full_line(limit, market):
    assert solve([100, 100], wind=FARM | {"bus": "s"}, balancing=DEAR, **limit, **market).objective == approx(
        1200
    )


def test_downward_reserve_needs_room_to_import():
    down = UP | {"direction": "down"}
    assert offers(solve([50], battery=STORE, reserve_product=down, grid={"import_mw": 1}), "a") == [1]


@pytest.mark.parametrize(
    ("day", "block_hours", "lengths"),
    [
        (dt.date(2025, 3, 30), 4, [3, 4, 4, 4, 4, 4]),
        (dt.date(2025, 10, 26), 4, [5, 4, 4, 4, 4, 4]),
        (dt.date(2025, 10, 26), 2, [2, 3, *[2] * 10]),
        (dt.date(2025, 10, 26), 1, [1] * 25),
        (dt.date(2025, 3, 30), 1, [1] * 23),
    ],
)
def test_blocks_follow_the_clock(day, block_hours, lengths):
    # Wind that falls all day lets each block offer what its last quarter-hour has.
    quarters = 4 * sum(lengths)
    wind = np.linspace(10, 1, quarters)
    case = document(
        0, wind=FARM | {"output": wind.tolist()}, reserve_product=UP | {"block_hours": block_hours}
    )
    case["delivery"] = {"day": day, "timezone": "Europe/Berlin", "period_minutes": 15}
    ends = 4 * np.cumsum(lengths) - 1
    assert offers(windbid.solve(case), "a") == np.repeat(wind[ends], 4 * np.array(lengths)).tolist()


def test_a_day_with_less_wind_than_any_scenario_loses_the_pay_for_what_is_not_held():
    product = UP | {"price": 90, "unheld_price": 7}
    tables = {"wind": FARM | {"output": "wind"}, "balancing": DEAR, "reserve_product": product}
    gate = solve(50, factor("delivery", wind=[3, 9]), **tables).solution
    day = operate(gate.problem, gate.decisions, {"wind": np.array([1.0])})
    assert day.settlement.expected_profit == approx(90 * 1 - 7 * 2)


@pytest.mark.parametrize("decision", ["fcr.offer_mw", "fcr.held_by_battery.main_mw", "afrr_up.offer_mw"])
def test_audit_rejects_reserve_that_is_not_there(decision):
    solution = windbid.solve(reference("reserve-products")[0]).solution
    old = solution.decisions[name := f"reserve_product.{decision}"]
    with pytest.raises(AuditError, match="holding what was offered"):
        audit(solution.problem, {**solution.decisions, name: DecisionValues(old.stage, old.values + 1)})


FAULTS = {
    "endless block": ({"block_hours": 1e300}, "block_hours: is 1e\\+300, but must be less than"),
    "uneven award": ({"awarded_mw": [1, 2], "block_hours": 2}, "within one block"),
    "blocks": ({"block_hours": 1.5}, "block_hours: 1.5 is not a whole number"),
    "unknown asset": ({"assets": ["b"]}, "no asset `b`"),
    "activated both ways": ({"direction": "both", "activated_share": 0.1}, "activated_share"),
    "share": ({"activated_share": 1.5}, "1.5 is above 1"),
    "name": ({"name": "day_ahead"}, "another market's name"),
}


@pytest.mark.parametrize(("keys", "words"), FAULTS.values(), ids=FAULTS)
def test_fault_names_its_cause(keys, words):
    with pytest.raises(InputError, match=words):
        problem([50, 50], battery=STORE, reserve_product=UP | keys)


def test_the_papers_reserve_beside_a_battery_points_to_products():
    reserve = {"price": 20, "shortfall_price": 100}
    (note,) = problem([50], wind=FARM, battery=STORE, reserve=reserve).notes
    assert "only wind" in note and "[[reserve_product]]" in note
    with pytest.raises(InputError, match=r"\[\[reserve_product\]\]"):
        problem([50], battery=STORE, reserve=reserve)


def test_two_farms_keep_the_chart_of_reserve_held():
    reserve = {"price": 60, "shortfall_price": 200}
    result = solve([50], wind=[FARM | {"name": "a"}, FARM | {"name": "b"}], reserve=reserve)
    assert path(result, "reserve.held_mw") == [20]
    assert "Reserve held" in result.chart_titles


def test_the_manuals_recipes_solve():
    recipes = re.findall(
        r"```toml\n(.*?)```", (ROOT / "docs" / "plant.md").read_text(encoding="utf-8"), re.DOTALL
    )
    tables = tomllib.loads("\n".join(recipes))
    weather = factor("delivery", wind=[[20] * 4], up=[[60] * 4])
    result = solve([40] * 4, weather, battery=STORE | {"name": "main"}, **tables)
    assert set(result.bids["market"]) == {"day_ahead", "fcr_n", "fcr_d_up", "afrr_up", "fcr", "dc_low"}
    assert result.summary["warnings"] == []
