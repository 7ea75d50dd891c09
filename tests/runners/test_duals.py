"""Shadow prices, held against finite differences."""

import pandas as pd
import pytest

import windbid

from portfolios import document
from support import CASES

STEP = 1e-3


def gain(case, base, key, value):
    return (windbid.solve(case, gap=1e-9, overrides={key: value}).objective - base.objective) / STEP


def test_by_hand_a_battery_is_worth_the_spread_that_its_size_allows():
    battery = {"power_mw": 5, "energy_mwh": 3, "initial_mwh": 0}
    duals = windbid.solve(document([10, 50], battery=battery), duals=True).duals
    assert duals.query("value != 0").values.tolist() == [["battery.a.energy_mwh", 1, pytest.approx(40)]]


def test_at_a_kink_it_is_the_gain_from_more_and_not_the_loss_from_less():
    battery = {"power_mw": 3, "energy_mwh": 3, "initial_mwh": 0}
    assert not windbid.solve(document([10, 50], battery=battery), duals=True).duals.value.any()


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("sites", {"site.coast.export_mw": 14.3, "site.coast.import_mw": 0, "battery.main.power_mw": 6.3}),
        ("negative-prices", {"battery.battery.energy_mwh": None}),
    ],
)
def test_the_days_sum_is_the_finite_difference(name, limits):
    result = windbid.solve(CASES / name, gap=1e-9, duals=True)
    totals = result.duals.groupby("limit").value.sum()
    for key, value in limits.items():
        value = result.summary["case"]["battery"][0]["energy_mwh"] if value is None else value
        assert 0 < totals[key] == pytest.approx(gain(CASES / name, result, key, value + STEP), rel=1e-3)


def test_each_period_is_its_own_finite_difference_and_is_written_and_told(tmp_path):
    result = windbid.solve(CASES / "sites", tmp_path, gap=1e-9, duals=True)
    written = pd.read_csv(tmp_path / "duals.csv").query("limit == 'site.coast.export_mw'")
    for row in written.nlargest(2, "value").itertuples():
        raised = [14.3 + STEP * (period == row.period) for period in range(1, 13)]
        assert row.value == pytest.approx(gain(CASES / "sites", result, row.limit, raised), rel=1e-3)
    sentence = f"One more MW of export (site.coast.export_mw) would add {written.value.sum():.2f}"
    assert sentence in (tmp_path / "report.html").read_text()
    assert windbid.load_result(tmp_path).duals.equals(result.duals)


def test_a_model_too_large_for_them_is_refused_before_it_is_solved():
    with pytest.raises(windbid.InputError, match="duals: need the whole model"):
        windbid.solve(CASES / "drx-1000", duals=True)
