import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from windbid.errors import InputError
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.loading import load_factors
from windbid.uncertainty.spec import FactorSpec


@pytest.fixture
def load(tmp_path):
    """Factors from their tables, by name, and the notes as one text."""

    def factors(tables, calendar=None, limits=None, **keys):
        calendar = calendar or Calendar.for_day(dt.date(2024, 7, 13), "UTC")
        specs = {name: FactorSpec(**{"revealed": "delivery"} | table) for name, table in tables.items()}
        notes, faults = [], []
        loaded = load_factors(specs, calendar, tmp_path, limits or {}, notes, faults, **keys)
        if faults:
            raise InputError(*faults)
        return {factor.name: factor for factor in loaded}, "\n".join(notes)

    return factors


@pytest.fixture
def hourly():
    """A table of hourly columns that ends with `load`'s delivery day."""

    def frame(days, **columns):
        return pd.DataFrame(
            columns, pd.date_range(end="2024-07-13 23:00", periods=24 * days, freq="h", tz="UTC")
        )

    return frame


@pytest.fixture
def wander():
    """A standard normal AR(1) process, one value an hour."""
    rng = np.random.default_rng(7)

    def path(days, persistence):
        return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], rng.standard_normal(24 * days))

    return path
