"""Audited decisions as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from windbid.arrays import Indices
from windbid.models.audit import Settlement
from windbid.models.day.state import Trade
from windbid.models.ledger import Decisions, DecisionValues
from windbid.models.markets.clearing import capacity_bids, offered_steps
from windbid.models.markets.curves import has_curve, offer_curves
from windbid.models.markets.group import Group
from windbid.models.problem import Problem
from windbid.reports.tables.schedule import Schedule
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.stages import Stage


def period_columns(calendar: Calendar, positions: Indices) -> dict[str, object]:
    """`period`, counted from 1, and `time_utc`, which is empty without a calendar day."""
    starts = calendar.starts_utc if calendar.day else pd.DatetimeIndex([pd.NaT] * calendar.periods, tz="UTC")
    return {"period": calendar.numbers[positions], "time_utc": starts[positions]}


def bids(problem: Problem, decisions: Decisions) -> pd.DataFrame:
    """An exclusive group adds `profile` and `profile_cost`, which are empty on the curve beside it."""
    market, group = problem.market, Group.among(problem.market.label, decisions)
    name, periods = market.market_name, np.flatnonzero(market.window(problem.calendar))
    rows: list[tuple[int, str, float, float, float, float]] = []
    if steps := offered_steps(problem, decisions):
        rows += [(t, problem.state.auction, price, mw, np.nan, np.nan) for t, price, mw in steps.rows()]
    elif market.offer == "quantity":
        sold = decisions[f"{market.label}.sold_mw"].values[0]
        rows += [(t, name, np.nan, sold[t], np.nan, np.nan) for t in periods.tolist()]
    elif has_curve(problem, decisions):
        curves = offer_curves(problem, decisions)
        rows += [
            (t, name, *point, np.nan, np.nan)
            for t in periods.tolist()
            for point in zip(*curves[t], strict=True)
        ]
    for k in range(1, len(group.cost)) if group else ():
        assert group is not None
        rows += [(t, name, np.nan, group.volume_mw[k, t], k, group.cost[k]) for t in periods.tolist()]
    for reserve, volumes in capacity_bids(problem, decisions).items():
        rows += [(t, reserve, np.nan, volume, np.nan, np.nan) for t, volume in enumerate(volumes)]
    columns = ["market", "price", "volume_mw", "profile", "profile_cost"]
    table = pd.DataFrame(rows, columns=["period", *columns]).astype({"period": int, "profile": "Int64"})
    # What is left of the solver's arithmetic is no bid.
    table["volume_mw"] = table["volume_mw"].round(11 - int(np.ceil(np.log10(problem.size_mw)))) + 0.0
    table = table.assign(**period_columns(problem.calendar, table["period"].to_numpy()))  # type: ignore[arg-type]
    return table[["period", "time_utc", *columns[: None if group else -2]]]


def gate(problem: Problem, decisions: Decisions) -> pd.DataFrame:
    """Contracts and commitments. `point` numbers a rule's knots; choices for the day have no period."""
    parts = problem.case.parts()
    own: dict[str, dict[str, DecisionValues]] = {part.label: {} for part in parts}
    for name, taken in decisions.items():
        # The longest label, since a name may hold dots.
        label = max((label for label in own if name.startswith(f"{label}.")), key=len)
        own[label][name[len(label) + 1 :]] = taken
    rows = [
        (f"{part.label}.{name}", *rest) for part in parts for name, *rest in part.gate_rows(own[part.label])
    ]
    rows.sort(key=lambda row: row[1] is not None)
    table = pd.DataFrame(rows, columns=["decision", "period", "point", "value"])
    return table.astype({"period": "Int64", "point": "Int64"})


def dispatch(schedule: Schedule) -> pd.DataFrame:
    """What every part does in each delivery node and period."""
    calendar, labels = schedule.problem.calendar, schedule.problem.tree.node_labels(Stage.DELIVERY)
    return pd.DataFrame(
        {
            "node": np.repeat(labels, calendar.periods),
            "probability": np.repeat(schedule.probability, calendar.periods),
            **period_columns(calendar, np.tile(np.arange(calendar.periods), len(labels))),
            **{name: values.ravel() for name, values in schedule.columns.items()},
        }
    )


def profit_by_scenario(problem: Problem, settlement: Settlement) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "scenario": problem.tree.node_labels(Stage.SETTLEMENT),
            "probability": problem.tree.probability,
            "profit": settlement.profit,
            **settlement.by_source,
        }
    )


def profit_by_period(problem: Problem, settlement: Settlement) -> pd.DataFrame:
    sources = settlement.expected_by_period
    when = period_columns(problem.calendar, np.arange(problem.calendar.periods))
    return pd.DataFrame({**when, "profit": np.sum(list(sources.values()), axis=0), **sources})


def trades_table(trades: Sequence[Trade], calendar: Calendar) -> pd.DataFrame:
    """As a trades file has them."""
    table = pd.DataFrame(list(trades), columns=list(Trade._fields)).astype(
        {"volume_mw": float, "price": float}
    )
    when = pd.DataFrame(period_columns(calendar, table["period"].to_numpy(dtype=np.intp) - 1))
    return when.join(table.drop(columns="period"))
