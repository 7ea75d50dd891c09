"""Sites, a battery's datasheet and owners, on cases that can be solved by hand."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx
from test_properties import as_problem, portfolio, seeded, seeds, some_parts

from windbid.errors import InputError
from windbid.models.audit import settle
from windbid.models.case.loading import load_case, prepare
from windbid.models.day.meter_file import Meter
from windbid.models.day.state import State, Step, Trade
from windbid.models.formulation.links import links_periods
from windbid.models.owners import split_by_owner, to_cents
from windbid.runners.simulation.metered import settle_metered
from windbid.series.tables.options import ReadOptions

from portfolios import document, factor, offers, path, problem, solve, solved

FARM = {"capacity_mw": 10, "output": 10}
STORE = {"power_mw": 4, "energy_mwh": 8, "initial_mwh": 0}
DEAR = {"surplus_price": 0, "shortfall_price": 200}


def test_each_site_has_its_own_limit_fee_and_offer_bound():
    farms = [
        FARM | {"name": "x", "site": "north"},
        FARM | {"name": "y", "site": "south"},
        FARM | {"name": "z"},
    ]
    sites = [{"name": "north", "export_mw": 3, "export_fee": 5}, {"name": "south", "export_mw": 20}]
    cheap = {"surplus_price": 0, "shortfall_price": 1}
    result = solve([50], wind=farms, site=sites, grid={"export_mw": 4})
    assert (path(result, "site.north.net_mw"), result.objective) == ([3], approx(17 * 50 - 15))
    assert offers(solve([50], wind=farms, site=sites, grid={"export_mw": 4}, balancing=cheap)) == [17]


def test_a_battery_stores_only_its_own_sites_surplus():
    tables = {"wind": FARM | {"site": "a", "output": [10, 0]}, "site": {"export_mw": 6, "import_mw": 0}}
    assert solve([50, 50], battery=STORE | {"site": "a"}, **tables).objective == approx(500)
    assert solve([50, 50], battery=STORE, **tables).objective == approx(300)


def test_reserve_must_fit_through_its_own_site():
    stores = [STORE | {"name": name, "site": name, "initial_mwh": 4, "wear_cost": 99} for name in "ab"]
    sites = [{"name": "a", "export_mw": 1}, {"name": "b", "export_mw": 9}]
    assert offers(
        solve([50], battery=stores, site=sites, reserve_product={"direction": "up", "price": 9}), "a"
    ) == [5]


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(("fee", "bought"), [(150, 1), (50, 2)])
def test_peak_fee_is_paid_once_on_the_rise_of_the_peak(fee, bought, minutes):
    # Each further MW of import, in both cheap periods, gains 120 an hour.
    hours = minutes / 60
    result = solve([10, 10, 70], minutes=minutes, battery=STORE, grid={"peak_fee": fee * hours, "peak_mw": 1})
    assert offers(result) == [-bought, -bought, 2 * bought]
    assert result.objective == approx(hours * (120 * bought - fee * (bought - 1)))


def test_peak_fee_is_paid_in_each_scenario():
    customer = {"demand": "load", "quota": [{"price": 0, "share": 1}]}
    free = {"surplus_price": 0, "shortfall_price": 0}
    load = factor("delivery", [0.25, 0.75], load=[[5, 3], [1, 2]])
    assert solve(
        0, load, customer=customer, grid={"peak_fee": 8, "peak_mw": 2}, balancing=free
    ).objective == approx(-6)


@pytest.mark.parametrize(("day", "periods", "peak"), [(29, 24, 7), (30, 24, 0), (30, 1, 2), (30, 23, 7)])
def test_the_peak_is_carried_until_the_month_ends(day, periods, peak):
    case = document(50, battery=STORE, grid={"peak_fee": 1, "peak_mw": 2})
    today = prepare(load_case(case | {"delivery": {"day": dt.date(2025, 6, day), "timezone": "UTC"}}))
    net = np.r_[9, -7, np.zeros(22)][None, :]
    assert today.case.grid.end_state(today, {"net_mw": net}, periods) == {"peak_mw": peak}


@pytest.mark.parametrize("prices", [(40, 60), (50, 50)])
def test_the_balancing_fee_is_paid_in_both_directions(prices):
    balancing = {"surplus_price": prices[0], "shortfall_price": prices[1], "fee": 3}
    result = solve(
        50, factor("delivery", [0.6, 0.4], w=[2, 8]), wind=FARM | {"output": "w"}, balancing=balancing
    )
    assert (offers(result), result.objective) == ([2], approx(100 + 0.4 * 6 * (prices[0] - 3)))


def test_each_direction_has_its_own_cap_in_the_offer_and_for_reserve():
    store = STORE | {"initial_mwh": 4, "final_mwh": 0, "charge_mw": 1, "discharge_mw": [3, 2]}
    assert offers(solve([-10, 90], battery=store)) == [-1, 2]
    assert offers(solve([-10, 90], battery=store, balancing={"surplus_price": 0, "shortfall_price": 1})) == [
        -1,
        2,
    ]
    products = [{"name": side, "direction": side, "price": 5} for side in ("up", "down")]
    result = solve([0, 0], battery=store | {"wear_cost": 99}, reserve_product=products)
    assert (offers(result, "up"), offers(result, "down")) == ([3, 2], [1, 1])


@pytest.mark.parametrize("dispatch", ["real_time", "scheduled"])
def test_net_power_ramps_from_its_initial_value(dispatch):
    store = STORE | {"initial_mwh": 8, "final_mwh": 0, "ramp_mw_per_hour": 3, "dispatch": dispatch}
    assert offers(solve([50, 50, 50], minutes=30, battery=store)) == [1.5, 3, 4]
    assert offers(solve([50, 50, 50], minutes=30, battery=store | {"initial_mwh": 5, "initial_mw": -3})) == [
        -1.5,
        0,
        1.5,
    ]


def test_a_low_battery_recovers_as_fast_as_its_ramp_allows():
    store = STORE | {"min_mwh": 5, "ramp_mw_per_hour": 1, "charge_mw": 2}
    assert offers(solve([50, 50, 50], battery=store)) == [-1, -2, -2]


def test_a_store_describes_itself():
    keys = {
        "charge_mw": [1, 2],
        "wear_cost": 8,
        "discharge_efficiency": 0.8,
        "max_cycles": 2,
        "min_mwh": [0, 1],
    }
    day = problem([0, 0], minutes=30, battery=STORE | keys | {"ramp_mw_per_hour": 6}, wind=FARM)
    farm, store = (asset.storage(day) for asset in day.case.assets())
    assert (farm, list(store.charge_mw), list(store.discharge_mw), list(store.lowest_mwh)) == (
        None,
        [1, 2],
        [4, 4],
        [0, 1],
    )
    assert (store.charge_cost, store.discharge_cost, store.drawable_mwh, store.ramp_mw) == (8, 10, 16, 3)


UNIT = {"min_mw": 0, "max_mw": 5, "cost": [0, 1, 0]}


@pytest.mark.parametrize(
    ("tables", "is_linked"),
    [
        ({}, False),
        ({"grid": {"export_mw": 3, "export_fee": 1}}, False),
        ({"thermal": UNIT | {"min_up_hours": 2}}, False),
        ({"battery": STORE}, True),
        ({"thermal": UNIT | {"ramp_mw_per_hour": 1}}, True),
        ({"risk": {"weight": 1}}, True),
        ({"customer": {"demand": 4, "quota": [{"price": 0, "share": 1}]}, "grid": {"peak_fee": 1}}, True),
        ({"flexible_contract": {"price": 9, "max_mw": 4}}, True),
        ({"option": {"style": "american", "mw": 1, "price": 9, "penalty_share": 0.1}}, True),
    ],
)
def test_links_between_periods_are_found_from_the_constraints(tables, is_linked):
    day = problem([50, 60], wind=FARM, balancing=DEAR, **tables)
    gate = {name: x.values for name, x in solved(day).solution.decisions.items() if x.stage == 0}
    assert links_periods(day.at(step=Step.DELIVERY, taken=gate)) == is_linked


FAULTS = {
    "unknown site": (
        {"wind": FARM | {"site": "cost"}, "site": {"name": "coast"}},
        r"no \[\[site\]\] `cost`; did you mean `coast`",
    ),
    "no sites": ({"wind": FARM | {"site": "x"}}, 'add one with name = "x"'),
    "two of a name": ({"wind": FARM, "site": [{"name": "x"}] * 2}, "2 tables have this name"),
    "ramp": (
        {"battery": STORE | {"final_mwh": 4, "ramp_mw_per_hour": 1}},
        "final_mwh: 4 is out of reach: with its ramp_mw_per_hour it can store at most 3",
    ),
    "charge": (
        {"battery": STORE | {"final_mwh": 4, "charge_mw": 1}},
        "with its charge_mw it can store at most 2",
    ),
    "initial power": ({"battery": STORE | {"initial_mw": -5}}, "-5 is beyond power_mw"),
    "peak fee": ({"wind": FARM, "grid": {"peak_fee": -1}}, "grid.peak_fee"),
    "fee": ({"wind": FARM, "balancing": DEAR | {"fee": -1}}, "balancing.fee: -1 is below 0"),
    "cost": ({"wind": FARM | {"cost_per_year": {"per_mwh": 1}}}, "per_mwh: it has no size in MWh"),
    "cost key": ({"wind": FARM | {"cost_per_year": {"per_kw": 1}}}, "cost_per_year.per_kw: unknown key"),
    "no owner": ({"wind": FARM, "sharing": {}}, "no asset has an `owner`"),
    "shares": (
        {"wind": FARM | {"owner": "A"}, "sharing": {"shares": {"B": 0.9}}},
        "(?s)owner `B`.*add up to 0.9",
    ),
    "forced output": (
        {"wind": FARM | {"site": "a", "curtailable": False}, "battery": STORE, "site": {"export_mw": 8}},
        "site.a.export_mw: is 8 in period 1",
    ),
}


@pytest.mark.parametrize(("tables", "words"), FAULTS.values(), ids=FAULTS)
def test_a_fault_names_its_cause(tables, words):
    with pytest.raises(InputError, match=words):
        problem([50, 50], **tables)


def test_yearly_costs_follow_size_and_change_no_bid():
    tables = {
        "battery": STORE | {"cost_per_year": {"per_mw": 100, "per_mwh": 10}},
        "wind": FARM | {"cost_per_year": 7},
    }
    day = problem([10, 50], **tables)
    assert day.case.yearly_cost() == 487
    assert solved(day).objective == approx(600 + 160)


OWNED = {
    "wind": FARM | {"name": "farm", "owner": "A", "site": "coast", "support": {"premium": 2}},
    "battery": STORE | {"name": "store", "owner": "B", "site": "works", "initial_mwh": 4, "wear_cost": 1},
    "site": [{"name": "coast", "export_fee": 1}, {"name": "works", "import_fee": 3, "peak_fee": 10}],
    "reserve_product": {"name": "up", "direction": "up", "price": 5, "assets": ["store"], "awarded_mw": 1},
    "balancing": {"surplus_price": 20, "shortfall_price": 90},
    "day_ahead": {"fee": 1},
}
METER = {"net_mw": [4, 12], "farm_mw": [6, 10], "store_mw": [-2, 2]}


def metered(columns, trades=(), **tables):
    case = load_case(document([30, 60], **tables))
    meter = Meter(pd.DataFrame({"period": [1, 2]} | columns), case.delivery.calendar(), ReadOptions(), [])
    return settle_metered(case, State(trades=tuple(trades)), meter, []).ledger


@pytest.mark.parametrize(
    ("sharing", "share"),
    [
        ({}, 0.8),
        ({"rule": "capacity"}, 10 / 14),
        ({"rule": "equal"}, 0.5),
        ({"shares": {"A": 0.1, "B": 0.9}}, 0.1),
    ],
)
def test_an_owner_gets_its_own_energy_and_cash_and_a_share_of_the_rest(sharing, share):
    trades = [Trade(1, "day_ahead", 5, 30), Trade(2, "day_ahead", 10, 60)]
    rows = split_by_owner(metered(METER, trades, **OWNED, sharing=sharing))
    # 1 MW short at 60 above the price, and 2 MW long at 40 below it.
    shared = {"imbalance": -140, "trading": -15}
    assert rows == approx(
        {("A", "energy"): 780, ("A", "wind.farm"): 32, ("A", "site.coast"): -16}
        | {
            ("B", "energy"): 60,
            ("B", "battery.store"): -4,
            ("B", "site.works"): -26,
            ("B", "reserve_product.up"): 10,
        }
        | {
            (who, source): part * x
            for source, x in shared.items()
            for who, part in (("A", share), ("B", 1 - share))
        }
    )


def test_a_real_day_needs_only_the_columns_that_tell_sites_and_owners_apart():
    bare = OWNED | {"wind": OWNED["wind"] | {"support": None}, "battery": OWNED["battery"] | {"wear_cost": 0}}
    whole = metered(METER, **bare)
    for name, key in (("farm_mw", "farm_mw"), ("store_mw", "store_mw"), ("coast_mw", "farm_mw")):
        ledger = metered({"net_mw": METER["net_mw"], name: METER[key]}, **bare)
        assert {x: cash.sum() for x, cash in ledger.cash.items()} == {
            x: cash.sum() for x, cash in whole.cash.items()
        }
        if name == key:
            assert split_by_owner(ledger) == approx(split_by_owner(whole))
    with pytest.raises(InputError, match="needs the columns `farm_mw`, `store_mw`"):
        split_by_owner(ledger)
    with pytest.raises(InputError, match=r"site\.coast: its fees need its own net power"):
        metered({"net_mw": [4, 12]}, **bare)


@pytest.mark.parametrize("columns", [{"a_mw": [1, 0]}, {}])
def test_an_empty_battery_is_not_paid_for_reserve(columns):
    product = {"direction": "up", "price": 100, "endurance_hours": 1, "unheld_price": 200, "awarded_mw": 1}
    store = STORE | {"initial_mwh": 1.25}
    ledger = metered({"net_mw": [1, 0]} | columns, battery=store, reserve_product=product, balancing=DEAR)
    assert ledger.cash["reserve_product.a"].sum() == approx(2 * (25 - 150))
    assert [(x.periods, x.amount) for x in ledger.missed_limits] == [((1, 2), approx(0.75))]


def test_a_real_days_imbalance_is_not_called_deliberate():
    ledger = metered({"net_mw": [9, 0]}, wind=FARM, balancing=DEAR | {"deliberate_limit_mw": 1})
    assert ledger.missed_limits == ()


def test_stored_energy_is_no_cash():
    ledger = metered(
        {"net_mw": [-1, 0], "a_mw": [-1, 0]}, battery=STORE | {"final_value": 70}, balancing=DEAR
    )
    assert {source: x.sum() for source, x in ledger.not_cash.items()} == {"battery.a": 70}


def test_cents_add_up():
    assert to_cents(dict.fromkeys("abc", 1 / 3)) == {"a": 0.34, "b": 0.33, "c": 0.33}
    assert to_cents({"a": -0.004, "b": -0.004, "c": 0.07}) == {"a": 0, "b": -0.01, "c": 0.07}
    with pytest.raises(ValueError, match="add up to"):
        to_cents({"a": 1.0}, total=2.0)


@seeded
@given(seeds, some_parts)
def test_owners_add_up_to_the_profit_to_the_cent(seed, parts):
    day = as_problem(*portfolio(seed, parts | {"site", "battery"}))
    ledger = settle(day, solved(day, gap=0.01).solution.decisions, np.array([0]))
    profit = sum(cash.sum() for cash in ledger.cash.values())
    rows = to_cents(split_by_owner(ledger), profit)
    assert {"battery", "portfolio"} <= {owner for owner, _ in rows}
    assert sum(round(100 * x) for x in rows.values()) == round(100 * round(profit, 2))
