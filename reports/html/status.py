"""The page of an unattended plant's status."""

from dataclasses import replace

import numpy as np
import pandas as pd

from windbid.models.case.registry import title_of
from windbid.reports.formatting import counted, money_decimals, number
from windbid.reports.html.chart import BLUE, GREY, INK, Chart
from windbid.reports.html.day_axis import along_days
from windbid.reports.html.page import Block, Headline, Page, Section, Table
from windbid.reports.tables.status import StatusTables
from windbid.series.times.calendar import Calendar


def status_page(status: StatusTables) -> Page:
    heading = Page(
        f"Status: {status.title}", f"{status.local(status.now)}: {status.verdict}", warnings=status.attention
    )
    positions, month, currency = (
        [status.position(0), status.position(1)],
        status.month.days,
        status.about["currency"] or "",
    )
    levels, feeds, alerts, orders = status.levels, status.feeds, status.alerts, status.orders
    next_steps = pd.DataFrame(
        [(status.local(at), what) for at, what in status.next_steps], columns=["from", "step"]
    )
    profit = float(month["realised_profit"].sum())
    digits = money_decimals([profit])
    headlines = [
        Headline("Position now", number(status.sold_now_mw, 1), "MW", "sold, by all trades together")
    ]
    if levels and status.levels_at:
        note = f"in {len(levels)} stores, " * (len(levels) > 1) + f"at {status.local(status.levels_at)}"
        headlines.append(Headline("Stored", number(sum(levels.values()), 1), "MWh", note))
    if next_gate := status.next_gate:
        day, _, clock = status.local(next_gate[0]).rpartition(" ")
        headlines.append(Headline("Next gate", clock, "", f"{day}: {next_gate[1]}"))
    headlines.append(
        Headline("This month", number(profit, digits), currency, counted(len(month), "settled day"))
    )
    charts: list[Block] = [
        _position(f"{word}'s position", *each)
        for word, each in zip(("Today", "Tomorrow"), positions, strict=True)
        if len(each[1].columns)
    ]
    so_far = Chart("Profit so far", y=currency, decimals=digits)
    dates = along_days(so_far, month["day"])
    so_far.line(dates, month["realised_profit"].cumsum(), "realised", BLUE, markers=True)
    so_far.line(dates, month["expected_profit"].cumsum(), "expected", GREY, dashed=True)
    ages = feeds.rename(columns={"fetched": "hours since fetched"})
    sections = [
        Section(
            "Position and levels",
            [*(charts or ["Nothing is sold yet."]), *_plans(positions[0][0], status.plan)],
        ),
        Section(
            "Steps",
            [
                Table(x, title, wide=False)
                for x, title in ((next_steps, "Next"), (orders.drop(columns="file"), "Orders"))
                if len(x)
            ],
        ),
        Section("Feeds", [Table(ages, decimals=1)] if len(feeds) else []),
        Section(
            "Recent alerts",
            [f"{x.time} ({x.state}): {x.text}" for x in alerts.itertuples()] or ["There are none."],
        ),
        Section("This month", [so_far] if len(month) else []),
    ]
    return replace(
        heading,
        headlines=headlines,
        sections=sections,
        footer="Run windbid status again to bring this page up to date.",
    )


def _position(title: str, calendar: Calendar, sold: pd.DataFrame) -> Chart:
    chart = Chart(title, calendar, "MW", "Purchases are negative.")
    for market, volume in sold.items():
        chart.steps(volume, str(market).replace("day_ahead", "day-ahead"))
    return chart.steps(sold.sum(axis=1), "together", INK) if len(sold.columns) > 1 else chart


def _plans(calendar: Calendar, plan: pd.DataFrame) -> list[Chart]:
    """The setpoints and levels that are planned for today."""
    charts = []
    for column, title, unit in (
        ("setpoint_mw", "Planned setpoints", "MW"),
        ("stored_mwh", "Planned levels", "MWh"),
    ):
        chart = Chart(title, calendar, unit)
        for asset, rows in plan.groupby("asset", sort=False) if len(plan) else ():
            values = rows.set_index("period")[column].reindex(calendar.numbers).to_numpy(dtype=float)
            if np.isfinite(values).any():
                chart.steps(values, title_of(str(asset)))
        charts += [chart] if chart.readings else []
    return charts
