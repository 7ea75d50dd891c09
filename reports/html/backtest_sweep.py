"""The page of `backtest --vary`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from windbid.reports.formatting import money_decimals, number, printable
from windbid.reports.html.chart import COLOURS, GREY, Chart
from windbid.reports.html.day_axis import along_days
from windbid.reports.html.page import Headline, Page, Section, Table
from windbid.reports.tables.backtest_sweep import BacktestSweepTables

_METHOD = (
    "Each point is backtested on the same days: every bid uses only what was published at its gate, and the "
    "plant is run period by period. Net profit is the profit less those days' share of `cost_per_year`. The "
    "intervals come from each day's difference between two points, and allow for weather and prices that "
    "last for days. They cover chance within these days, and say nothing of other years' prices. The best "
    "of many points owes a little of its lead to having been picked."
)


def backtest_sweep_page(result: BacktestSweepTables) -> Page:
    table, labels, overview, net_by_day = result.table, result.labels, result.overview(), result.net_by_day
    name, currency, verdict = result.case.name, result.case.currency or "", result.verdict
    heading = Page(f"Backtests: {name}" if name else "Backtests", result.span_text, warnings=result.warnings)
    digits, failed = (
        money_decimals(table["profit"]),
        labels.join(table[["status", "reason"]]).dropna(subset="reason"),
    )
    left_out = Section("Not compared", [Table(failed)] if len(failed) else [])
    if net_by_day.empty:
        return replace(heading, sections=[Section("Net gain", [verdict]), left_out])
    best, first = int(np.nanargmax(table["net_profit"])), int(net_by_day.columns[0])
    ranked = table["net_profit"].dropna().sort_values(ascending=False, kind="stable").index
    headlines = [
        Headline(label, number(table["net_profit"][point], digits), currency, _name(labels, point))
        for label, point in zip(("Highest net profit", "Second highest"), ranked, strict=False)
    ]
    if best != first:
        interval, gain = overview["95% interval"][best], number(table["gain"][best], digits, signed=True)
        note = interval and f"95% interval: {interval}"
        headlines.insert(1, Headline("Its gain over the first point", gain, currency, note))
    short = _short_keys(labels)
    so_far = Chart("Net gain over the first point, so far", y=currency, decimals=digits).mark(
        colour=GREY, y=0
    )
    shown = table["net_profit"].drop(first).dropna().nlargest(len(COLOURS)).index.sort_values()
    for point in shown:
        gains = (net_by_day[point] - net_by_day[first]).cumsum()
        so_far.line(along_days(so_far, gains.index), gains, _name(labels, point), markers=len(gains) < 15)
    names = {
        "profit": "windbid",
        "forecast_profit": "bidding the forecast",
        "perfect_foresight_profit": "perfect foresight",
    }
    references = labels.join(table[list(names)].rename(columns=names))
    sections = [
        Section(
            "Net gain",
            [
                verdict,
                gain_chart(result),
                so_far,
                Table(overview.rename(columns=short), decimals=digits),
                _METHOD,
            ],
        ),
        Section(
            "Other ways of bidding",
            [Table(references.rename(columns=short), "Profit before costs", decimals=digits)],
        ),
        left_out,
    ]
    return replace(heading, headlines=headlines, sections=sections, footer="Every day's dispatch is audited.")


def gain_chart(result: BacktestSweepTables) -> Chart:
    """The net gain along the key with the most values, with a line for each setting of the others."""
    table, labels, currency = result.table, result.labels, result.case.currency or ""
    across = max(
        labels.columns, key=lambda key: (labels[key].nunique(), pd.api.types.is_numeric_dtype(table[key]))
    )
    # Keys that move in step with that one, as a battery's energy with its power, need no lines of their own.
    others = [key for key in labels.columns if labels.groupby(across)[key].nunique().max() > 1]
    note = "The bars are 95% intervals." if table["gain_low"].notna().any() else ""
    chart = Chart(
        "Net gain over the first point", across, currency, note, decimals=money_decimals(table["profit"])
    )
    chart.mark(colour=GREY, y=0)
    is_scale = pd.api.types.is_numeric_dtype(table[across]) and table[across].notna().all()
    codes, names = pd.factorize(labels[across])
    places = table[across].to_numpy(dtype=float) if is_scale else codes.astype(float)
    if not is_scale:
        short = [printable(name if len(name) <= 14 else f"{name[:13]}…") for name in names]
        chart.draw(lambda axes: axes.set_xticks(range(len(names)), short))
    groups: dict[str, list[int]] = {}
    for point in np.argsort(places, kind="stable"):
        groups.setdefault(_name(labels[others], point), []).append(point)
    if len(groups) > len(COLOURS):
        groups, is_scale = {"": list(range(len(table)))}, False
    for colour, (label, points) in zip(COLOURS, groups.items(), strict=False):
        own = table.iloc[points]
        chart.line(
            places[points], own["gain"], label, colour, markers=True, linestyle="-" if is_scale else ""
        )
        _add_intervals(chart, places[points], own, colour)
    return chart


def _add_intervals(chart: Chart, places: np.ndarray, rows: pd.DataFrame, colour: str) -> None:
    spread = (rows["gain_high"] - rows["gain"]).clip(lower=0)
    chart.draw(
        lambda axes: axes.errorbar(places, rows["gain"], spread, fmt="none", ecolor=colour, capsize=3, lw=1)
    )


def _short_keys(labels: pd.DataFrame) -> dict[str, str]:
    """The last word of each key, where that tells them apart from each other and from the figures."""
    ends = {key: key.rpartition(".")[2] for key in labels.columns}
    is_clear = len({*ends.values(), "cost", "profit"}) == len(ends) + 2
    return ends if is_clear else {key: key for key in ends}


def _name(labels: pd.DataFrame, point: int) -> str:
    return ", ".join(f"{short} = {labels[key][point]}" for key, short in _short_keys(labels).items())
