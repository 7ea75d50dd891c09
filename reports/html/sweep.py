"""A sweep's plot and its report.html."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windbid.reports.formatting import counted, printable
from windbid.reports.html import Chart, Headline, Page, Section, Table
from windbid.reports.html.chart import BLUE, COLOURS
from windbid.reports.html.wording import Money, money
from windbid.reports.tables.batch import point_text, tally
from windbid.reports.tables.sweep import SweepTables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {"expected_profit": "Expected profit", "cvar": "A bad day (CVaR)", "objective": "Objective"}
_PLAIN = {"status": "Status", "scenarios": "Scenarios", "seconds": "Seconds"}
_MOST_TICKS = 6
_MOST_ROWS = 2000


def sweep_page(result: SweepTables) -> Page:
    table, currency = result.table, result.case.currency or ""
    solved = table.dropna(subset="objective")
    amount = Money.for_profits(table["expected_profit"])
    headlines = [Headline("Points solved", f"{len(solved):,} of {len(table):,}", note=tally(table["status"]))]
    charts: list[Chart] = []
    if len(solved):
        for label, column, row in (
            ("Highest expected profit", "expected_profit", np.nanargmax(table["expected_profit"])),
            ("Lowest expected profit", "expected_profit", np.nanargmin(table["expected_profit"])),
            ("Best bad day (CVaR)", "cvar", np.nanargmax(table["cvar"])),
        ):
            note = point_text(result.varied[int(row)])
            headlines.append(Headline(label, amount(table[column][int(row)]), currency, note))
        charts = [chart_of(result, "expected_profit"), chart_of(result, "cvar")]
        if not np.allclose(solved["objective"], solved["expected_profit"]):
            charts += [chart_of(result, "objective"), _frontier(result)]
    figures = table[["status", "expected_profit", "cvar", "objective", "scenarios", "seconds"]]
    every = result.labels.join(
        figures.assign(**{"Gap (%)": 100 * table["gap"]}).rename(columns=_TITLES | _PLAIN)
    )
    every["Status"] = every["Status"].str.replace("_", " ")
    decimals = dict.fromkeys(_TITLES.values(), amount.decimals) | {"Seconds": 1}
    unsolved = result.labels.join(table[["status", "reason"]]).dropna(subset="reason")
    cut = f"The first {_MOST_ROWS:,}; sweep.csv has them all." * (len(every) > _MOST_ROWS)
    return Page(
        f"Sweep: {result.case.name}" if result.case.name else "Sweep",
        f"{counted(len(table), 'point')} over {', '.join(result.keys)}",
        headlines,
        [
            Section("Profit", charts),
            Section("Not solved", [Table(unsolved.head(_MOST_ROWS))] if len(unsolved) else []),
            Section(
                "Points",
                [Table(every.head(_MOST_ROWS), "Every point", cut, decimals, folded=len(every) > 40)],
            ),
        ],
        result.warnings,
        "Every solved point is audited.",
    )


def chart_of(result: SweepTables, column: str) -> Chart:
    """Along the key with the most values, a line for each setting of the others; for too many, a map."""
    labels, values = result.labels, result.table[column]
    across = max(result.keys, key=lambda key: (labels[key].nunique(), _is_numeric(result, key)))
    others = [key for key in result.keys if key != across and labels[key].nunique() > 1]
    chart = Chart(
        _TITLES[column], x=across, y=money(result.case), decimals=Money.for_profits(values).decimals
    )
    groups = _groups(result, others)
    if len(groups) > len(COLOURS) and len(others) == 1 and values.notna().any():
        chart.title, chart.y = f"{chart.title} in {money(result.case)}", others[0]
        return chart.draw(lambda axes: _draw_map(axes, labels[across], labels[others[0]], values))
    joined = _is_numeric(result, across)
    codes, names = pd.factorize(labels[across])
    places = result.table[across].to_numpy(dtype=float) if joined else codes
    if not joined:
        chart.draw(lambda axes: axes.set_xticks(*_ticks(names)))
        chart.draw(lambda axes: axes.set_xlim(-0.5, len(names) - 0.5))
    if len(groups) > len(COLOURS):
        chart.note = f"A dot for each setting of {', '.join(others)}."
        return chart.line(places, values, markers=True, linestyle="", alpha=0.5)
    for label, rows in groups.items():
        rows = sorted(rows, key=lambda row: places[row])
        chart.line(
            places[rows], values[rows], label, markers=len(rows) < 40 or not joined, linestyle="-" * joined
        )
    return chart


def _frontier(result: SweepTables) -> Chart:
    table, unit = result.table, money(result.case)
    chart = Chart("Expected profit against a bad day", x=f"CVaR, {unit}", y=f"expected profit, {unit}")
    others = [key for key in result.keys if key != "risk.weight" and result.labels[key].nunique() > 1]
    groups = _groups(result, others)
    if "risk.weight" not in result.keys or len(groups) > len(COLOURS):
        return chart.line(table["cvar"], table["expected_profit"], colour=BLUE, markers=True, linestyle="")
    for label, rows in groups.items():
        ordered = table.loc[rows].sort_values("cvar")
        chart.line(ordered["cvar"], ordered["expected_profit"], label, markers=True)
    return chart


def _is_numeric(result: SweepTables, key: str) -> bool:
    column = result.table[key]
    return (
        pd.api.types.is_numeric_dtype(column)
        and not pd.api.types.is_bool_dtype(column)
        and bool(column.notna().all())
    )


def _groups(result: SweepTables, keys: list[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for row, values in enumerate(result.varied):
        groups.setdefault(point_text({key: values.get(key) for key in keys}), []).append(row)
    return groups


def _ticks(names: Any) -> tuple[range, list[str]]:
    places = range(0, len(names), -(-len(names) // _MOST_TICKS))
    room = 48 // len(places)
    return places, [
        printable(name if len(name) <= room else f"{name[: room - 1]}…") for name in names[places]
    ]


def _draw_map(axes: "Axes", x: "pd.Series[str]", y: "pd.Series[str]", values: "pd.Series[float]") -> None:
    (columns, x_names), (rows, y_names) = pd.factorize(x), pd.factorize(y)
    cells = np.full((len(y_names), len(x_names)), np.nan)
    cells[rows, columns] = values
    mesh = axes.pcolormesh(np.arange(len(x_names)), np.arange(len(y_names)), cells, shading="nearest")
    axes.grid(False)
    axes.set_xticks(*_ticks(x_names))
    axes.set_yticks(*_ticks(y_names))
    axes.figure.colorbar(mesh, ax=axes, format="{x:,.6g}").outline.set_visible(False)
