import datetime as dt

import numpy as np
import pandas as pd
import pytest

from windbid.errors import InputError
from windbid.examples import EXAMPLES, write_example
from windbid.models.case.loading import load_case, prepare, series_limits
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.actuals import actual_values

SCENARIOS = {
    "hybrid": 96,
    "sites": 96,
    "vpp": 3000,
    "dr-contracts": 1120,
    "reserve": 100,
    "drx": 100,
    "portfolio": 120,
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_has_its_tree_and_can_be_settled_a_week_later(name, tmp_path):
    case = load_case(write_example(name, tmp_path))
    assert len(prepare(case).tree) == SCENARIOS[name]
    later = Calendar.for_day(
        case.delivery.day + dt.timedelta(days=7), case.delivery.timezone, case.delivery.period_minutes
    )
    # Its prices begin at noon.
    actual = actual_values(case.uncertainty, later, tmp_path, series_limits(case), [], left_out={"ida3"})
    assert set(actual) == {name for factor in case.uncertainty.values() for name in factor.series} - {"ida3"}
    assert "SYNTHETIC" in (tmp_path / "history.csv").read_text().splitlines()[0]


@pytest.mark.parametrize(
    "policy",
    [{"policy": "fixed"}, {"policy": "mccormick", "epsilon": 0.01}, {"policy": "decision_rule"}],
    ids=lambda keys: keys["policy"],
)
def test_reserve_example_allows_every_policy(policy, tmp_path):
    case = load_case(write_example("reserve", tmp_path), {f"reserve.{k}": v for k, v in policy.items()})
    assert prepare(case).calendar.periods == 24


def test_synthetic_quantiles_are_calibrated(tmp_path):
    write_example("reserve", tmp_path)
    history = pd.read_csv(tmp_path / "history.csv", comment="#")
    for percent in (10, 50, 90):
        assert np.mean(history.wind_mw <= history[f"wind_q{percent}_mw"]) == pytest.approx(
            percent / 100, abs=0.05
        )


def test_writing_again_is_harmless_but_an_edited_file_is_kept(tmp_path):
    case_file = write_example("vpp", tmp_path)
    assert write_example("vpp", tmp_path) == case_file
    case_file.write_text("mine")
    (tmp_path / "history.csv").unlink()
    with pytest.raises(InputError, match="exists and differs"):
        write_example("vpp", tmp_path)
    assert case_file.read_text() == "mine"
    assert not (tmp_path / "history.csv").exists()


def test_unknown_name_and_unusable_folder(tmp_path):
    with pytest.raises(InputError, match="did you mean `dr-contracts`"):
        write_example("dr_contracts", tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written to"):
        write_example("vpp", tmp_path / "file")
