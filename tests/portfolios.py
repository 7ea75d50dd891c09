"""Small portfolios written in a line or two, and the reference cases."""

import json

import numpy as np
import pytest

from windbid.models.case.loading import load_case, prepare
from windbid.reports.results.solve import Result
from windbid.runners.solution import SolveOptions
from windbid.runners.solve import solve_problem
from windbid.uncertainty.factor import Factor

from support import CASES, DATA

# Its wind is third-party data, so it lies beside the real data.
RESERVE_100 = DATA.parent / "cases" / "reserve-100"
LARGE = ("contracts-1120", "drx-100", "vpp-3000", "vpp-3000-risk")
LATER = ("second-auction",)
SMALL = tuple(sorted({folder.name for folder in CASES.iterdir()} - {*LARGE, *LATER, "drx-1000"}))


def reference(name):
    """A reference case's folder and what it must reach."""
    folder = RESERVE_100 if name == "reserve-100" else CASES / name
    if not folder.is_dir():
        pytest.skip("set WINDBID_DATA to the real data")
    return folder, json.loads((folder / "expected.json").read_text())


def flags(name):
    """What a reference case is solved with, as arguments of `solve`."""
    folder, expected = reference(name)
    words = expected.get("flags", "").split()
    given = {flag.removeprefix("--"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    return given | ({"trades": folder / given["trades"]} if "trades" in given else {})


def assert_brackets_optimum(objective, bound, expected):
    # The expected figures are rounded to four decimals.
    slack = expected["within"] * abs(expected["objective"]) + 5e-5
    assert objective - slack <= expected["objective"] <= bound + slack


def factor(revealed, probability=None, *, name=None, given=None, parent=None, **series):
    """Each series is outcomes × periods, or one number an outcome."""
    tables = {key: np.array(paths, dtype=float).reshape(len(paths), -1) for key, paths in series.items()}
    count = len(next(iter(tables.values())))
    weights = np.full(count, 1 / count) if probability is None else np.array(probability, dtype=float)
    labels = tuple(f"{revealed[:2]}{k + 1}" for k in range(count))
    return Factor(name or revealed, revealed, labels, weights, tables, given, parent and np.array(parent))


def document(price, *, minutes=60, periods=None, **tables):
    """An asset's table may stand alone, and gets the name `a`."""
    singles = (
        "day_ahead",
        "intraday",
        "balancing",
        "reserve",
        "risk",
        "network",
        "dr_exchange",
        "grid",
        "sharing",
        "continuous",
    )
    case = {
        key: [{"name": "a"} | table] if isinstance(table, dict) and key not in singles else table
        for key, table in tables.items()
    }
    periods = periods or (len(price) if isinstance(price, list) else 1)
    return case | {
        "delivery": {"periods": periods, "period_minutes": minutes},
        "day_ahead": {"price": price} | tables.get("day_ahead", {}),
    }


def problem(price, *factors, **tables):
    periods = next(iter(factors[0].series.values())).shape[1] if factors else None
    return prepare(load_case(document(price, periods=periods, **tables)), factors)


def solve(price, *factors, **tables):
    return solved(problem(price, *factors, **tables))


def solved(the_problem, method="ef", gap=1e-9, **options):
    return Result(solve_problem(the_problem, SolveOptions(method, gap=gap, **options)))


def path(result, column):
    """A column of the dispatch, node after node."""
    return pytest.approx(result.dispatch[column].tolist(), abs=1e-6)


def offers(result, market="day_ahead"):
    return pytest.approx(result.bids.query("market == @market").volume_mw.tolist(), abs=1e-6)
