"""The page of a statement."""

from dataclasses import replace

import pandas as pd

from windbid.models.case.registry import title_of
from windbid.reports.formatting import money_decimals, number
from windbid.reports.html.chart import BLUE, GREY, ORANGE, Chart
from windbid.reports.html.day_axis import along_days
from windbid.reports.html.page import Block, Headline, Page, Section, Table
from windbid.reports.tables.statement import StatementTables

_METHOD = (
    "Expected is the model's figure when it made the day-ahead bids. It assumes that the day's weather is "
    "known in advance, and holds no later auction. Bidding the forecast is simulated on each day's "
    "measurements and prices, as in a backtest."
)
_COLUMNS = {
    "realised_profit": "realised",
    "expected_profit": "expected",
    "forecast_profit": "bidding the forecast",
    "metered_mwh": "metered MWh",
    "surplus_mwh": "surplus MWh",
    "shortfall_mwh": "shortfall MWh",
    "fallbacks": "fallback bids",
}


def statement_page(result: StatementTables) -> Page:
    days, revisions, currency = result.days, result.revisions, result.about["currency"] or ""
    title = f"Statement: {result.about['name']}" if result.about["name"] else "Statement"
    heading = Page(title, result.span_text, warnings=result.warnings)
    if days.empty:
        return replace(heading, sections=[Section("Profit", ["No day of this span is settled yet."])])
    total = float(days["realised_profit"].sum())
    digits, dots = money_decimals([total]), len(days) < 32
    headlines = [
        Headline(
            "Realised profit", number(total, digits), currency, f"{number(total / len(days), digits)} a day"
        ),
        *(
            Headline(name, number(x, digits), currency, words)
            for name, (x, words) in result.comparisons.items()
        ),
    ]
    daily = Chart("Profit by day", y=currency, decimals=digits)
    dates = along_days(daily, days["day"])
    daily.line(dates, days["realised_profit"], "realised", BLUE, markers=dots)
    daily.line(dates, days["expected_profit"], "expected", GREY, markers=dots, dashed=True)
    lead = Chart("Realised beyond each of these, so far", y=currency, decimals=digits).mark(colour=GREY, y=0)
    for column, colour in (("forecast_profit", ORANGE), ("expected_profit", GREY)):
        if days[column].notna().any():
            gains = (days["realised_profit"] - days[column]).fillna(0).cumsum()
            lead.line(along_days(lead, days["day"]), gains, _COLUMNS[column], colour, markers=dots)
    sources = Chart("Profit by source", currency, decimals=digits)
    sources.ranking({title_of(source): profit for source, profit in result.by_source.items()})
    shown = days.drop(columns=["version", *([] if days["fallbacks"].any() else ["fallbacks"])]).rename(
        columns=_COLUMNS
    )
    decimals = {name: 1 if name.endswith("MWh") else digits for name in _COLUMNS.values()}
    details: list[Block] = [Table(shown, "Every day", decimals=decimals, folded=len(days) > 31)]
    if len(revisions):
        note = "A revised meter, price or trade settles its day again. The latest version counts."
        readable = revisions.rename(columns={"settled_at": "settled at", "realised_profit": "realised"})
        details.append(Table(readable, "Days that were settled again", note, 2))
    sections = [
        Section("Against expectation and the forecast", [daily, lead, _METHOD]),
        Section("Where the money came from", [sources, *_owners(result.owners, result.sharing)]),
        Section("Details", details),
    ]
    return replace(
        heading, headlines=headlines, sections=sections, footer="statement.csv has each day by source."
    )


def _owners(owners: pd.DataFrame, sharing: str) -> list[Block]:
    if owners.empty:
        return []
    wide = owners.pivot_table("profit", "source", "owner", "sum", sort=False).rename(index=title_of)
    wide.loc["total"] = wide.sum()
    return [Table(wide.rename_axis("").reset_index(), "By owner", sharing, 2, wide=len(wide.columns) > 3)]
