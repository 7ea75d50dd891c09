"""Orders, cleared from their files as an exchange would."""

import datetime as dt
import io
import json
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import windbid
from windbid.reports.orders.formats import curve_request
from windbid.reports.orders.terms import FORMATS
from windbid.reports.orders.ticks import TickCurve, on_shared_prices, on_ticks, thinned

from support import CASES, run_windbid


def read_matrix(path, **options):
    if path.suffix == ".csv":
        return pd.read_csv(path, **options)
    return pd.read_excel(path, engine="openpyxl", **options)


def read_curves(path):
    if path.suffix == ".json":
        curves = json.loads(path.read_text())["curves"]
        return [pd.DataFrame(curve["curvePoints"]).set_index("price")["volume"] for curve in curves]
    table = read_matrix(path, index_col=0)
    table = table.drop(columns=["time_utc", "local_time"], errors="ignore")
    assert table.notna().all(axis=None), "the exchange reads an empty cell as zero"
    return [row for _, row in table.rename(columns=float).iterrows()]


def assert_clears_as_solved(result, curves, limits=(-500, 4000), most_points=200):
    assert len(curves) == result.summary["periods"]
    for curve, (_, solved) in zip(curves, result.dispatch.groupby("period"), strict=True):
        prices, volumes = curve.index.to_numpy(float), curve.to_numpy(float)
        assert (prices[0], prices[-1]) == limits
        assert len(prices) <= most_points
        assert (np.diff(prices) > 0).all()
        assert (np.diff(volumes) <= 0).all()
        assert (prices == prices.round(2)).all()
        assert (volumes == volumes.round(1)).all()
        cleared = np.interp(solved["day_ahead.price"], prices, volumes)
        assert np.abs(cleared + solved["day_ahead.sold_mw"]).max() <= 0.1


def farm(output, **tables):
    wind = [{"name": "farm", "capacity_mw": 17.56, "output": output, "curtailable": False}]
    balancing = {"surplus_price": 30, "shortfall_price": 55}
    delivery = {"periods": len(output), "period_minutes": 30}
    case = {"delivery": delivery, "day_ahead": {"price": 40}, "balancing": balancing, "wind": wind}
    return windbid.solve(case, overrides=tables)


@pytest.mark.parametrize("format", FORMATS)
def test_100_periods_clear_to_within_a_tick(long_day, format, tmp_path):
    result, path = windbid.load_result(long_day), tmp_path / FORMATS[format]
    order = windbid.export(long_day, path, format=format, area="DK1", portfolio="p")
    assert order.points["volume_mw"].min() < -17
    assert order.warnings == []
    assert_clears_as_solved(result, read_curves(path))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("name", ["mixed", "negative-prices", "contracts-small"])
def test_reference_cases_clear_to_within_a_tick(name, format, mixed, tmp_path):
    result = mixed if name == "mixed" else windbid.solve(CASES / name, gap=0.01)
    windbid.export(result, tmp_path / FORMATS[format], format=format, min_price=-600, max_price=5000)
    assert_clears_as_solved(result, read_curves(tmp_path / FORMATS[format]), (-600, 5000))


def test_a_matrix_too_narrow_for_all_periods_leaves_no_cell_empty_and_says_what_it_misses(long_day, tmp_path):
    order = windbid.export(long_day, tmp_path / "order.csv", format="matrix-csv", max_points=10)
    curves, missed = read_curves(tmp_path / "order.csv"), []
    for curve, (_, solved) in zip(curves, order.result.dispatch.groupby("period"), strict=True):
        assert len(curve) == 10 and (np.diff(curve) <= 0).all()
        cleared = np.interp(solved["day_ahead.price"], curve.index, curve)
        missed.append(np.abs(cleared + solved["day_ahead.sold_mw"]).max())
    assert f"misses the solved volume by up to {max(missed):.3g} MW" in order.warnings[0]
    assert windbid.export(long_day).matrix.notna().all(axis=None)


@pytest.mark.parametrize("format", ["matrix-csv", "matrix-xlsx"])
def test_a_matrix_has_its_date_and_times(long_day, format, tmp_path):
    windbid.export(long_day, path := tmp_path / FORMATS[format], format=format)
    table = read_matrix(path)
    assert table.iloc[[8, 12], :3].to_numpy().tolist() == [
        [9, "2025-10-26T00:00:00Z", "2025-10-26 02:00 CEST"],
        [13, "2025-10-26T01:00:00Z", "2025-10-26 02:00 CET"],
    ]


def test_too_few_points_are_reported(long_day):
    order = windbid.export(long_day, max_points=3)
    assert order.points.groupby("period").size().max() == 3
    assert f"misses the solved volume by up to {order.largest_error_mw:.3g} MW" in order.warnings[0]


def test_rounding_stays_within_capacity_and_is_costed_by_hand():
    order = windbid.export(farm([17.56, 3.27, 0.0]))
    assert order.matrix.to_numpy().tolist() == [[-17.5, -17.5], [-3.3, -3.3], [0, 0]]
    # Half an hour each: 0.06 MW go for 30, not 40, and 0.03 MW sold for 40 are bought back at 55.
    assert order.rounding_cost == pytest.approx(0.5 * (0.06 * 10 + 0.03 * 15))
    for cost, words in (
        (0.27, "lowers the expected profit by 0.27"),
        (-0.27, "raises the expected profit by 0.27"),
    ):
        vars(order)["rounding_cost"] = cost
        assert words in str(order)


def test_rounding_leaves_room_for_the_reserve():
    order = windbid.export(farm([17.56], reserve={"price": 1, "shortfall_price": 2}))
    assert order.matrix.iloc[0, 0] == -17.5
    order = windbid.export(farm([5.0], reserve={"price": 90, "shortfall_price": 900}))
    assert "reserve offer is not part" in order.warnings[0]


def test_without_an_imbalance_price_the_cost_is_not_made_up():
    order = windbid.export(farm([3.27], balancing=None))
    assert np.isnan(order.rounding_cost)
    assert "revenue by +0.60" in str(order)


def test_nord_pools_names(long_day):
    order = windbid.export(long_day, area="DK1", portfolio="<b>x</b>")
    request = curve_request(order)
    assert list(request) == ["auctionId", "portfolio", "areaCode", "comment", "curves"]
    assert (request["auctionId"], request["portfolio"]) == ("NOR_QH_DA_1-20251025", "<b>x</b>")
    assert [request["curves"][t]["contractId"][-12:] for t in (0, 99)] == ["-20251026-01", "20251026-100"]
    assert order.warnings == []


def test_periods_split_into_contracts_and_a_day_given_later():
    order = windbid.export(farm([1.0, 2.0]), contract_minutes=15, day=dt.date(2026, 1, 1), area="NO1")
    assert order.matrix[4000].tolist() == [-1, -1, -2, -2]
    assert curve_request(order)["auctionId"] == "NOR_QH_DA_1-20251231"


@pytest.mark.parametrize(
    ("names", "auction", "area", "contracts"),
    [
        ({"area": "no1"}, "NOR_QH_DA_1", "NO1", 8),
        ({"area": "50HZ"}, "CWE_QH_DA_1", "50Hz", 8),
        ({"area": "PL"}, "PL_QH_DA_1", "PL", 8),
        ({"area": "UK", "product": "GB_HH_1"}, "GB_HH_1", "UK", 4),
        ({"area": "NO1", "contract_minutes": 60}, "UNSET", "NO1", 2),
        ({}, "UNSET", "UNSET", 2),
    ],
)
def test_an_hourly_case_goes_to_its_areas_auction_or_to_none(names, auction, area, contracts):
    result = farm([1.0, 2.0], **{"delivery.period_minutes": 60})
    order = windbid.export(result, day=dt.date(2026, 1, 1), portfolio="p", **names)
    request = curve_request(order)
    assert (request["auctionId"], request["areaCode"]) == (f"{auction}-20251231", area)
    assert [x["curvePoints"][0]["volume"] for x in request["curves"]] == np.repeat(
        [-1, -2], contracts // 2
    ).tolist()
    assert any("stand-ins" in note for note in order.warnings) == (auction == "UNSET")


@pytest.mark.parametrize(
    ("day", "floor"), [(dt.date(2026, 5, 28), -500), (dt.date(2026, 5, 29), -600), (None, -600)]
)
def test_the_floor_is_the_delivery_days(day, floor):
    assert windbid.export(farm([1.0]), day=day).matrix.columns.tolist() == [floor, 4000]


def description(start="2025-12-31T23:00Z", closes="2025-12-31T11:00:00Z", name="X_DA"):
    """In the layout of Nord Pool's Auction API, with made-up names."""
    contracts = [
        {"id": f"{mark}{k}", "deliveryStart": str(time), "deliveryEnd": str(time + pd.Timedelta(length))}
        for mark, length in (("q", "15min"), ("h", "60min"))
        for k, time in enumerate(pd.date_range(start, periods=4, freq=length))
    ]
    return {
        "id": f"{name}-1",
        "closeForBidding": closes,
        "currencies": [{"currencyCode": "EUR", "minPrice": -700, "maxPrice": 5000}],
        "contracts": [{"areaCode": "RO", "contracts": contracts[::-1]}],
    }


def described(tmp_path, content, case=None, **options):
    (file := tmp_path / "auction.json").write_text(
        content if isinstance(content, str) else json.dumps(content)
    )
    options = {"day": dt.date(2026, 1, 1), "portfolio": "p"} | options
    return windbid.export(farm([1.0, 2.0], **case or {}), auction_file=file, **options)


def test_a_saved_description_supplies_contracts_and_limits(tmp_path):
    order = described(tmp_path, description())
    request = curve_request(order)
    assert (request["auctionId"], request["areaCode"], order.warnings) == ("X_DA-1", "RO", [])
    assert [x["contractId"] for x in request["curves"]] == ["q0", "q1", "q2", "q3"]
    assert request["curves"][2]["curvePoints"] == [{"price": x, "volume": -2} for x in (-700, 5000)]
    hourly = described(tmp_path, description(), {"delivery.period_minutes": 60}, min_price=-1)
    assert (hourly.listing.contract_ids, hourly.listing.limits) == (["h0", "h1"], (-1, 5000))
    flat = description(name="Y") | {"contracts": description()["contracts"][0]["contracts"]}
    assert described(tmp_path, [description(), flat], product="Y").listing.auction_id == "Y-1"
    assert "is it the same?" in described(tmp_path, description(closes="2025-12-31T21:00Z")).warnings[0]


def with_portfolio(least_mw=-2, **changes):
    area = {"code": "RO", "curveMinVolumeLimit": least_mw, "curveMaxVolumeLimit": 5}
    own = {"name": "P", "currency": "EUR", "permission": "ReadWrite", "areas": [area]} | changes
    return description() | {
        "state": "Open",
        "availableOrderTypes": [{"id": 1, "name": "Curve"}],
        "portfolios": [own],
    }


def test_the_portfolio_and_the_auctions_state_are_heeded(tmp_path):
    order = described(tmp_path, with_portfolio(), {"currency": "EUR"}, portfolio=None)
    assert (curve_request(order)["portfolio"], order.warnings) == ("P", [])
    kroner = with_portfolio(currency="NOK", permission="Read") | {"state": 1}
    kroner["currencies"].append({"currencyCode": "NOK", "minPrice": -7000, "maxPrice": 50000})
    order = described(tmp_path, kroner)
    assert order.listing.limits == (-7000, 50000)
    for words, note in zip(("`Closed`", "cannot place orders", "as NOK"), order.warnings, strict=True):
        assert words in note


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (with_portfolio(), {"portfolio": "q"}, "is `q`, and .* has `P`"),
        (with_portfolio(currency="NOK"), {"case": {"currency": "EUR"}}, "in NOK, but the case is in EUR"),
        (with_portfolio(areas=[{"code": "NO1"}]), {}, "trades only in `NO1`"),
        (with_portfolio(least_mw=-1.5), {}, "to -1.5 MW, and the order has -2"),
        (with_portfolio() | {"availableOrderTypes": [{"name": "Block"}]}, {}, "these bids need curve"),
        (description("2026-01-01T23:00Z"), {}, "no contract of 15 minutes for 4 of the 4 periods"),
        (description(), {"area": "DK1"}, "has contracts for `RO`"),
        (description(), {"day": None}, "give --day"),
        (description(), {"case": {"currency": "NOK"}}, "takes prices in `EUR`"),
        ([description(), description(name="Y")], {}, "name one of them"),
        (description(closes="2025-12-31T11:00"), {}, "timezone"),
        ({"id": "X"}, {}, "lists no `contracts`"),
        ("[1]", {}, "describes no auction"),
        ("<html>", {}, "not valid JSON"),
    ],
)
def test_a_description_that_does_not_fit_is_refused(content, options, message, tmp_path):
    with pytest.raises(windbid.InputError, match=message):
        described(tmp_path, content, **options)


def test_an_intraday_order_holds_the_further_volumes_of_its_own_hours(tmp_path):
    case = {
        "delivery": {"day": "2026-01-01", "timezone": "Europe/Oslo"},
        "day_ahead": {"price": 40},
        "auction": [{"name": "ida3", "closes": "D 10:00", "hours": ["12:00", "24:00"], "price": 50}],
        "balancing": {"surplus_price": 30, "shortfall_price": 55},
        "wind": [{"name": "farm", "capacity_mw": 10, "output": [5] * 12 + [10] * 6 + [3] * 6}],
    }
    trades = pd.DataFrame({"period": range(1, 25), "market": "day_ahead", "volume_mw": 5.04, "price": 40})
    result = windbid.solve(case, auction="ida3", trades=trades)
    order = windbid.export(result, area="NO1", portfolio="p", product="X_QH_3")
    request = curve_request(order)
    assert request["auctionId"] == "X_QH_3-20260101"
    # 4.96 MW rounds down, since 5 more would pass the farm's capacity.
    assert [x["curvePoints"][0]["volume"] for x in request["curves"]] == [-4.9] * 24 + [2.0] * 24
    assert order.points["time_utc"][0] == pd.Timestamp("2026-01-01T11:00Z")
    assert order.rounding_cost == pytest.approx(6 * (0.06 * 20 + 0.04 * 5))
    assert sum("unverified" in note for note in order.warnings) == 1
    assert curve_request(windbid.export(result, area="NO1"))["auctionId"] == "UNSET-20260101"


def test_a_day_that_is_not_the_exchanges_draws_a_warning():
    result = farm([1.0] * 24, delivery={"day": "2026-01-05", "timezone": "Europe/Helsinki"})
    assert any("starts at 23:00" in note for note in windbid.export(result).warnings)


def test_names_stay_text_in_a_workbook(long_day, tmp_path):
    windbid.export(
        long_day, tmp_path / "o.xlsx", format="matrix-xlsx", portfolio="<b>x</b>", comment="a\x00b"
    )
    about = {key.value: cell for key, cell in openpyxl.load_workbook(tmp_path / "o.xlsx")["about"].rows}
    assert [(about[key].value, about[key].data_type) for key in ("case", "portfolio", "comment")] == [
        ("=1+1", "s"),
        ("<b>x</b>", "s"),
        ("a\\x00b", "s"),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "nordpool"}, "did you mean `nordpool-json`"),
        ({"max_price": 20}, "max_price: is 20, but period"),
        ({"min_price": 5000}, "must be below max_price"),
        ({"min_price": -0.005}, "whole number of ticks"),
        ({"max_price": float("nan")}, "whole number of ticks"),
        ({"volume_tick_mw": 0}, "volume_tick_mw: is 0"),
        ({"max_points": 1}, "a point at each price limit"),
        ({"contract_minutes": 60}, "must divide"),
        ({"area": "banana"}, "area: is `banana`, whose auction windbid does not know; give one of DK1"),
        ({"area": "DE-LU"}, "50Hz, AMP, TBW or TTG"),
        ({"product": "NOR_QH_DA_1", "contract_minutes": 5}, "has contracts of 15 minutes"),
        ({"day": dt.date(2025, 1, 1)}, "solved for 2025-10-26"),
    ],
)
def test_bad_terms_are_refused(long_day, options, message):
    with pytest.raises(windbid.InputError, match=message):
        windbid.export(long_day, **options)


def test_limits_between_two_ticks_are_refused():
    with pytest.raises(windbid.InputError, match=r"no multiple of 0\.1"):
        windbid.export(farm([3.0], day_ahead={"price": 40, "min_mw": 1.21, "max_mw": 1.29}))


def test_the_command_prints_the_order_and_a_new_solve_removes_it(long_day, tmp_path):
    folder = shutil.copytree(long_day, tmp_path / "result")
    done = run_windbid("export", folder, "--format", "nordpool-json")
    assert json.loads(done.stdout) == json.loads((folder / "order.json").read_text())
    assert "order.json" in done.stderr
    assert "the expected profit by" in done.stderr
    only_printed = run_windbid("export", folder, "--format", "matrix-csv", "--out", "-")
    assert len(pd.read_csv(io.StringIO(only_printed.stdout))) == 100
    assert not (folder / "order.csv").exists()
    farm([1.0]).write(folder, report=False)
    assert not (folder / "order.json").exists()
    assert run_windbid("export", tmp_path).returncode == 2


def test_prices_that_share_a_tick_are_still_met_where_a_line_can():
    prices, volumes = np.array([5000.0, 5000.9, 5100.0]), np.array([0.0, 45.0, 100.0])
    curve = on_ticks(prices, volumes, (0, 9000), (0, 100))
    assert np.interp(prices, curve.prices, curve.volumes) == pytest.approx(volumes)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0.01, 3), st.floats(0, 40)), min_size=1, max_size=12))
def test_any_curve_stays_monotone_and_within_limits(steps):
    prices, volumes = np.cumsum(steps, axis=0).T
    curve = on_ticks(prices, volumes, (-5, 50), (0, int(volumes[-1])))
    for each in (curve, thinned(curve, 4)):
        assert each.prices[[0, -1]].tolist() == [-5, 50]
        assert (np.diff(each.prices) > 0).all()
        assert (np.diff([0, *each.volumes, volumes[-1]]) >= 0).all()
    if (np.diff(prices) > 2).all():
        assert np.abs(np.interp(prices, curve.prices, curve.volumes) - volumes).max() < 1


def test_shared_prices_keep_each_curves_own_volumes():
    curves = [TickCurve(np.array([0, 10 + k, 30 + k, 99]), np.array([0, 0, 7, 7])) for k in range(9)]
    for curve, moved in zip(curves, on_shared_prices(curves, 4), strict=True):
        assert len(moved.prices) == 4
        assert np.interp(curve.prices, moved.prices, moved.volumes).tolist() == [0, 0, 7, 7]
    assert on_shared_prices(curves, 3) is None
