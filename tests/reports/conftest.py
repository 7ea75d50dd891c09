"""Solved days that the tests of pages and orders share."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import windbid

from support import CASES


@pytest.fixture(scope="session")
def mixed():
    return windbid.solve(CASES / "mixed", gap=0.01)


@pytest.fixture(scope="session")
def long_day(tmp_path_factory):
    """100 quarter-hours with curves at prices that lie between ticks, and names that are not plain."""
    folder, rng = tmp_path_factory.mktemp("long-day"), np.random.default_rng(1)
    cells = pd.MultiIndex.from_product([list("abcdef"), range(1, 101)], names=["scenario", "period"])
    spot = np.repeat(np.arange(6) * 15.0 - 10, 100) + np.tile(20 * np.sin(np.arange(100) / 8), 6)
    pd.DataFrame({"$a$ <i>": spot + rng.uniform(0, 9, 600)}, cells).to_csv(folder / "price.csv")
    pd.DataFrame({"wind": rng.uniform(0, 17.56, 600)}, cells).to_csv(folder / "wind.csv")
    case = tomllib.loads("""
        name = "=1+1"
        currency = "EUR"
        delivery = { day = 2025-10-26, timezone = "Europe/Copenhagen", period_minutes = 15 }
        day_ahead = { price = "$a$ <i>", offer = "curve" }
        balancing = { surplus_ratio = 0.8, shortfall_ratio = 1.3 }
        wind = [{ name = "<b>x</b>", capacity_mw = 17.56, output = "wind" }]
        battery = [{ name = "b", power_mw = 4.04, energy_mwh = 9, initial_mwh = 3, dispatch = "scheduled" }]
        fixed_contract = [{ name = "=1+1", periods = [13, 16], blocks = [{ price = -50, max_mw = 1.26 }] }]
        uncertainty.price = { revealed = "day_ahead", file = "price.csv" }
        uncertainty.wind = { revealed = "delivery", file = "wind.csv" }
    """)
    windbid.solve(windbid.load_case(case, folder=folder), folder / "result", gap=0.05)
    return folder / "result"
