import json
import os
import re
import tomllib

import numpy as np
import pytest

import windbid
from windbid.errors import InputError
from windbid.uncertainty import forecaster
from windbid.uncertainty.forecaster import Forecaster, register_forecaster
from windbid.uncertainty.spec import FactorSpec

from support import ROOT, run_windbid

CASE = """
delivery = { day = 2024-07-13, timezone = "UTC" }
day_ahead = { price = "spot" }
wind = [{ name = "farm", capacity_mw = 10, output = 1 }]
[uncertainty.price]
revealed = "day_ahead"
method = "same_weekday"
weeks = 2
series.spot = { file = "history.csv", column = "spot" }
"""


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(forecaster, "_registered", {})


def test_the_manuals_forecaster_works_once_installed(tmp_path, hourly):
    manual = (ROOT / "docs" / "forecasting.md").read_text(encoding="utf-8")
    site = tmp_path / "site"
    (info := site / "weekday-1.0.dist-info").mkdir(parents=True)
    (site / "weekday.py").write_text(re.search(r"```python\n(# weekday.py.*?)```", manual, re.DOTALL)[1])
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: weekday\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[windbid.forecasters]\nsame_weekday = weekday:SameWeekday\n")
    hourly(30, spot=np.repeat(np.arange(30), 24)).to_csv(tmp_path / "history.csv", index_label="time")
    (tmp_path / "case.toml").write_text(CASE)

    installed = os.environ | {"PYTHONPATH": str(site)}
    done = run_windbid("solve", tmp_path, "--out", tmp_path / "out", "--no-report", env=installed)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["objective"] == pytest.approx(24 * (22 + 15) / 2)
    with pytest.raises(InputError, match="no forecaster `same_weekday` is built in or installed"):
        windbid.load_result(tmp_path / "out")


def test_a_forecaster_from_a_notebook_reaches_a_backtests_workers(hourly):
    @register_forecaster("same_weekday")
    class Flat(Forecaster):
        weeks: int

        def fit(self, history):
            return lambda draw: {"spot": np.full((1, 24), 10.0 * self.weeks)}

    case = tomllib.loads(CASE)
    case["uncertainty"]["price"]["series"]["spot"]["file"] = hourly(3, spot=30)
    table = windbid.backtest(case, "2024-07-13", "2024-07-13", workers=1).table.set_index("strategy")
    assert table.loc["stochastic", ["expected_profit", "profit"]].tolist() == pytest.approx(
        [24 * 20, 24 * 30]
    )


def test_a_faulty_factor_is_not_blamed_on_those_that_depend_on_it():
    case = tomllib.loads(CASE)
    spread = {"up": {"file": "history.csv", "column": "up", "relative_to": "spot"}}
    case["uncertainty"]["late"] = {"revealed": "settlement", "series": spread}
    with pytest.raises(InputError) as refusal:
        windbid.load_case(case)
    assert [fault.where for fault in refusal.value.faults] == ["uncertainty.price.method"]


def test_a_forecaster_owns_its_options():
    @register_forecaster("same_weekday")
    class Weekly(Forecaster):
        weeks: int

    case = tomllib.loads(CASE)
    assert windbid.load_case(case, {"uncertainty.price.weeks": 3}).uncertainty["price"].forecaster.weeks == 3
    for key, value, message in [
        ("weeks", "many", "uncertainty.price.weeks: is 'many', but must be a valid integer"),
        ("week", 2, "uncertainty.price.week: unknown key; did you mean `weeks`"),
        ("intervals", 5, "`intervals` does not apply to the method `same_weekday`"),
        ("method", "arma", "no forecaster `arma`.*did you mean `arima`"),
    ]:
        with pytest.raises(InputError, match=message):
            windbid.load_case(case, {f"uncertainty.price.{key}": value})
    with pytest.raises(ValueError, match="built-in"):
        register_forecaster("arima")(Weekly)


@pytest.mark.parametrize(
    ("drawn", "message"),
    [
        ({"y": np.ones((2, 24))}, "just the series x"),
        ({"x": np.ones(24)}, r"shape \(24,\)"),
        ({"x": np.full((2, 24), np.nan)}, "not finite"),
    ],
)
def test_what_a_forecaster_gives_is_checked(drawn, message, load, hourly):
    @register_forecaster("mine")
    class Mine(Forecaster):
        def fit(self, history):
            return lambda draw: drawn

    with pytest.raises(InputError, match=f"`mine` gave .*{message}"):
        load({"f": {"method": "mine", "series": {"x": {"file": hourly(3, x=1)}}}})


def test_options_stand_in_a_document_as_checkpoints_have_them():
    keys = {"autocorrelation": 1, "intervals": 7, "truncate_sigmas": 2, "seed": 1, "method": "normal"}
    spec = FactorSpec(revealed="delivery", series={"x": {"file": "a.csv"}}, **keys)
    assert json.dumps(spec.model_dump(exclude_unset=True)).endswith(
        '"seed": 1, "truncate_sigmas": 2.0, "intervals": 7, "autocorrelation": 1.0}'
    )
