"""A column on the periods of a delivery day."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from windbid.errors import InputError, MissingDataError
from windbid.series.source import SeriesSource, day_values
from windbid.series.times.calendar import Calendar

DAY = dt.date(2024, 7, 13)


def counting(count, minutes=60, start="2024-07-13", zone="UTC", name="x"):
    times = pd.date_range(start, periods=count, freq=f"{minutes}min", tz=zone)
    return pd.Series(np.arange(count, dtype=float), times, name=name)


@pytest.fixture
def on_day(tmp_path):
    def values(file, minutes=60, day=DAY, zone="UTC", **keys):
        notes = []
        found = day_values(
            SeriesSource(file=file, **keys), Calendar.for_day(day, zone, minutes), tmp_path, notes
        )
        return found.tolist(), " ".join(notes)

    return values


def test_finer_rows_are_averaged_and_coarser_ones_repeated(on_day):
    assert on_day(counting(96, 15), scale=2) == ([3 + 8 * hour for hour in range(24)], "")
    assert on_day(counting(24), 15) == ([quarter // 4 for quarter in range(96)], "")
    assert on_day(counting(144, 10), 15)[0][:2] == pytest.approx([1 / 3, 5 / 3])


def test_hours_that_turn_into_quarters_are_not_gaps(on_day):
    series = pd.concat([counting(12), counting(48, 15, "2024-07-13 12:00")])
    assert on_day(series, 15) == ([quarter // 4 for quarter in range(48)] + list(range(48)), "")


@pytest.mark.parametrize(("day", "hours"), [(dt.date(2024, 3, 31), 23), (dt.date(2024, 10, 27), 25)])
def test_clock_change_days(day, hours, on_day):
    assert on_day(counting(30, start=day, zone="Europe/Oslo"), day=day, zone="Europe/Oslo")[0] == [
        *range(hours)
    ]


@pytest.mark.parametrize("absent", [False, True], ids=["empty cells", "absent rows"])
def test_short_gaps_are_filled_and_long_ones_refused(absent, on_day):
    def with_gap(hours):
        series = counting(24)
        series.iloc[8 : 8 + hours] = np.nan
        return series.dropna() if absent else series

    values, notes = on_day(with_gap(3))
    assert values == pytest.approx(range(24))
    assert "filled gaps in `x` in 3 periods" in notes
    with pytest.raises(MissingDataError, match=r"no value for 4 of the 24 periods.*first at 08:00"):
        on_day(with_gap(4))
    assert on_day(with_gap(4), max_gap_hours=4)[0] == pytest.approx(range(24))


def test_files_are_joined_where_they_agree(on_day, tmp_path):
    counting(24)[:14].to_csv(tmp_path / "b.csv")
    counting(24)[10:].to_csv(tmp_path / "a.csv")
    assert on_day("*.csv")[0] == on_day(["b.csv", "a.csv"])[0] == list(range(24))
    (counting(24)[10:] + 1).to_csv(tmp_path / "c.csv")
    with pytest.raises(InputError, match="overlap only where they agree"):
        on_day("*.csv")
    with pytest.raises(InputError, match="no such file"):
        on_day("*.xlsx")


@pytest.mark.parametrize(
    ("name", "scale"), [("Power (kW)", 0.001), ("Wind [MWh]", 4), ("Preis in ct/kWh", 10), ("EUR/kWh", 1000)]
)
def test_another_unit_is_pointed_out_until_a_scale_is_set(name, scale, on_day):
    assert f"`scale` = {scale} " in on_day(counting(96, 15, name=name))[1]
    assert not on_day(counting(96, 15, name=name), scale=1)[1]


def test_our_own_units_draw_no_note(on_day):
    assert not on_day(counting(96, 15, name="Price [EUR/MWh]"))[1]
    assert not on_day(counting(24, name="Wind [MWh]"))[1]


def test_repeats_that_were_left_out_are_held(on_day):
    prices = counting(24)
    prices.iloc[1:8], prices.iloc[20:] = 0, 20
    written = prices[prices.diff() != 0]
    assert on_day(written, fill="hold") == (prices.tolist(), "")
    assert on_day(written, 15, fill="hold")[0] == prices.repeat(4).tolist()
    with pytest.raises(MissingDataError, match="no value for 7 of the 24"):
        on_day(written, fill="hold", max_gap_hours=3)


def test_nothing_is_held_through_a_whole_day(on_day):
    series = pd.concat([counting(20, start="2024-07-12"), counting(24, start="2024-07-14")])
    with pytest.raises(MissingDataError, match="no value for 24 of the 24"):
        on_day(series, fill="hold")


def test_a_block_lasts_as_long_as_its_name_says(on_day):
    products = [f"POS_{hour:02}_{hour + 4:02}" for hour in range(0, 24, 4)]
    blocks = pd.DataFrame({"date": "2024-10-27", "product": products, "price [EUR/MW]": range(6)})
    day = {"day": dt.date(2024, 10, 27), "zone": "CET", "timezone": "CET"}
    values, notes = on_day(blocks, **day)
    assert values == [0, *np.repeat(range(6), 4)]
    assert "`scale` = 0.25" in notes and "gaps" not in notes
    with pytest.raises(MissingDataError, match="no value for 21 of the 25"):
        on_day(blocks, where={"product": "POS_08_12"}, **day)


def test_files_of_two_auctions_are_not_joined(on_day, tmp_path):
    for number in (1, 2):
        half = counting(24).to_frame()[12 * number - 12 : 12 * number]
        half.assign(Sequence=f"Sequence {number}").to_csv(tmp_path / f"{number}.csv")
    with pytest.raises(InputError, match="another auction"):
        on_day("*.csv")
    assert on_day("*.csv", where={"Sequence": "*"})[0] == list(range(24))


def test_a_header_without_rows_is_an_error_unless_another_file_has_some(on_day, tmp_path):
    counting(0).rename_axis("time").to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="no rows of data") as refusal:
        on_day("*.csv")
    assert not isinstance(refusal.value, MissingDataError)
    counting(24).to_csv(tmp_path / "b.csv")
    assert "a.csv: has no rows" in on_day("*.csv")[1]
