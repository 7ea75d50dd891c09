"""An exclusive group's blocks, cleared from the file alone by the rules of a European auction."""

import datetime as dt
import json

import numpy as np
import pytest

import windbid
from windbid.reports.orders.blocks import _on_ticks

from portfolios import factor, solve
from support import run_windbid

NAMES = {"area": "NO1", "portfolio": "p", "day": dt.date(2026, 6, 1)}
BATTERY = {"power_mw": 2, "energy_mwh": 4, "initial_mwh": 0, "wear_cost": 3}
LOSSY = {"power_mw": 5.04, "energy_mwh": 9, "charge_efficiency": 0.93, "discharge_efficiency": 0.95}


def price_paths(count, seed):
    return (40 + 25 * np.random.default_rng(seed).standard_normal((count, 12))).round(2)


def bid(battery, **tables):
    offer = {"offer": "exclusive", "profiles": 8}
    prices = factor("day_ahead", spot=price_paths(20, 0))
    return solve("spot", prices, battery=BATTERY | battery, day_ahead=offer, **tables)


def clear_blocks(request, hourly_prices):
    """The MW sold in each hour. Every block is all or nothing, and the auction takes the most welfare.

    A group gives at most one block. A child needs its parent, and may not lose. A parent may lose no more
    than its child gains.
    """

    def sold(block):
        mw = np.zeros(4 * len(hourly_prices))
        for each in block["periods"]:
            mw[int(each["contractId"].rpartition("-")[2]) - 1] = -each["volume"]
        return mw

    def gain(block):
        return sold(block) @ (np.repeat(hourly_prices, 4) - block["price"]) / 4

    allowed = [[]]
    for parent in (block for block in request["blocks"] if not block["linkedTo"]):
        children = [x for x in request["blocks"] if x["linkedTo"] == parent["name"] and gain(x) >= 0]
        allowed += [family for family in ([parent], [parent, *children]) if sum(map(gain, family)) >= 0]
    best = max(allowed, key=lambda family: sum(map(gain, family)))
    return sum(map(sold, best), np.zeros(4 * len(hourly_prices)))[::4]


def exported(result, folder):
    order = windbid.export(result, folder / "order.json", **NAMES)
    request = json.loads((folder / "order.json").read_text())
    blocks = request["blocks"]
    assert len({block["name"] for block in blocks}) == len(blocks)
    assert len(links := [x["linkedTo"] for x in blocks if x["linkedTo"]]) == len(set(links))
    for block in blocks:
        volumes = np.array([each["volume"] for each in block["periods"]])
        numbers = [int(each["contractId"].rpartition("-")[2]) for each in block["periods"]]
        assert (np.diff(numbers) == 1).all() and volumes[0] and volumes[-1]
        assert volumes.min() >= 0 or volumes.max() <= 0
        assert (volumes == volumes.round(1)).all()
        assert -600 <= block["price"] == round(block["price"], 2) <= 4000
        assert block["exclusiveGroup"] == "windbid"
    assert order.endpoints["blocks"] == ("/linkedegorders" if links else "/blockorders")
    return order, request


def profiles(result):
    """From bids.csv, with the rejected group first."""
    rows = result.bids.dropna(subset="profile")
    volumes = rows.pivot(index="profile", columns="period", values="volume_mw").to_numpy()
    return np.vstack([0 * volumes[0], volumes]), np.append(0, rows.groupby("profile")["profile_cost"].first())


@pytest.mark.parametrize(
    "battery",
    [{}, {"initial_mwh": 4, "final_value": 35}, {"initial_mwh": 0, "final_value": 60}, LOSSY],
    ids=["round trip", "sells its store", "fills its store", "between ticks"],
)
def test_the_blocks_pick_the_profile_that_windbid_expects(battery, tmp_path):
    result = bid(battery)
    _, request = exported(result, tmp_path)
    volumes, costs = profiles(result)
    extremes = np.random.default_rng(2).choice([-599.0, -450, 0, 3999], (30, 12))
    days, picks = np.vstack([price_paths(20, 0), price_paths(60, 1), extremes, np.full(12, 40.0)]), []
    for prices in days:
        gains, sold = volumes @ prices - costs, clear_blocks(request, prices)
        errors = np.abs(volumes - sold).max(axis=1)
        assert errors.min() < 0.1, "the blocks cleared something that is no profile"
        # Each profile's price is rounded to the cent, and its volumes to ticks that the prices move.
        slack = 0.005 * np.abs(volumes).sum(axis=1).max()
        slack += 0.1 * np.abs(prices - price_paths(20, 0).mean(axis=0)).sum() * (battery is LOSSY)
        assert gains[errors.argmin()] >= gains.max() - slack
        picks.append((errors.argmin(), gains.argmax()))
    assert len(set(picks)) >= 8
    assert all(cleared == expected for cleared, expected in picks[:20])
    assert [x for x, _ in picks[:20]] == result.dispatch.query("period == 1")["day_ahead.profile"].tolist()


def test_rounded_profiles_keep_the_power_and_nearly_the_energy(tmp_path):
    assert exported(bid(LOSSY), tmp_path)[0].blocks["volume_mw"].abs().max() == 5.0
    order, _ = exported(bid({"power_mw": 1, "available_mw": [0.24] * 5 + [1] * 7}), tmp_path)
    assert order.blocks.query("period <= 20")["volume_mw"].abs().max() == 0.2
    assert not any("strays" in note for note in order.warnings)
    assert _on_ticks(np.array([[0.24] * 5, [1] * 5]), 0.1)[0].tolist() == [0.2, 0.3, 0.2, 0.3, 0.2]
    tiny = windbid.export(bid({"power_mw": 0.04, "energy_mwh": 0.08}), **NAMES)
    assert tiny.blocks.empty and "may round to nothing" in tiny.warnings[0]


def test_wind_keeps_a_curve_beside_the_blocks(tmp_path):
    wind = {"capacity_mw": 10, "output": 6}
    result = bid({}, wind=wind, balancing={"surplus_ratio": 0.5, "shortfall_ratio": 1.5})
    order, blocks = exported(result, tmp_path)
    curves = json.loads((tmp_path / "order-curve.json").read_text())["curves"][::4]
    for prices, (_, solved) in zip(
        price_paths(20, 0), result.dispatch.groupby("node", sort=False), strict=True
    ):
        bought = [
            np.interp(price, *zip(*((x["price"], x["volume"]) for x in curve["curvePoints"]), strict=True))
            for price, curve in zip(prices, curves, strict=True)
        ]
        assert clear_blocks(blocks, prices) - bought == pytest.approx(solved["day_ahead.sold_mw"], abs=0.1)
    assert order.rounding_cost == pytest.approx(0, abs=0.01)
    assert "only the curve" in windbid.export(result, format="matrix-csv").warnings[0]
    result.write(tmp_path / "result", report=False)
    said = run_windbid("export", tmp_path / "result").stdout
    assert "the blocks to POST /linkedegorders and the curve to POST /curveorders" in said
    assert (tmp_path / "result" / "order-curve.json").exists()


def test_a_matrix_of_a_lone_group_is_refused():
    with pytest.raises(windbid.InputError, match="no matrix can hold"):
        windbid.export(bid({}), format="matrix-csv")
