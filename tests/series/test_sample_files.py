"""Synthetic files in the layouts of real downloads. Each NAME has its right reading in NAME.right.csv."""

from pathlib import Path

import pandas as pd
import pytest

from windbid.series.reader import read_series

FILES = Path(__file__).parent / "files"
READINGS = {
    "quoted-hash-header/turbine.csv": ("Power (kW)", {}),
    "ends-beside-evidence/spp_day.csv": ("LMP", {"timezone": "America/Chicago"}),
    "ends-beside-evidence/spp_rt.csv": ("LMP", {"timezone": "America/Chicago"}),
    "ends-beside-evidence/pse.json": ("rce_pln", {}),
    "radiation-is-preceding-hour/om.csv": ("shortwave_radiation", {}),
    "consumption-as-generation/a75.xml": ("quantity", {"where": {"psrType": "B18"}}),
    "date-in-title/results.csv": ("Price", {"timezone": "CET"}),
    "legend-below-table/pv.csv": ("P", {"timezone": "UTC"}),
    "long-weekday-name/meter.csv": ("Tuotanto", {"timezone": "Europe/Helsinki"}),
    "record-xml/prices.xml": ("PUN", {"timezone": "Europe/Rome"}),
    "stacked-tables/auction.xlsx": ("value", {"timezone": "CET"}),
    "wrapped-json/ree.json": ("eol", {"timezone": "Europe/Madrid"}),
    "mscons/meter.txt": ("value", {}),
    "day-heading-rows/load.csv": ("Load", {"timezone": "UTC"}),
    "midnight-stamps/daily.json": ("data.generation", {"where": {"data.fuelType": "WIND"}}),
}


@pytest.mark.parametrize("name", READINGS)
def test_a_sample_file_gives_its_right_reading(name):
    column, options = READINGS[name]
    right = pd.read_csv(FILES / f"{name}.right.csv", index_col=0, parse_dates=True)["value"]
    assert list(read_series(FILES / name, column, **options).items()) == list(right.items())
