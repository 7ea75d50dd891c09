"""The page of a day that was settled from its meter."""

import pandas as pd

from windbid.models.case.registry import title_of
from windbid.models.owners import sharing_of
from windbid.reports.formatting import clock_labels, number, power_decimals
from windbid.reports.html.chart import INK, Chart
from windbid.reports.html.page import Headline, Page, Section, Table
from windbid.reports.html.wording import Money, calendar_line, money
from windbid.reports.tables.settlement import SettlementTables


def settlement_page(result: SettlementTables) -> Page:
    problem, ledger, summary = result.day.problem, result.day.ledger, result.summary
    calendar, unit, position = problem.calendar, money(problem.case), result.position
    amount, mwh = Money.for_profits([result.realised_profit]), power_decimals(problem.size_mw)
    headlines = [
        Headline("Realised profit", amount(result.realised_profit), problem.case.currency or ""),
        Headline("Metered", number(summary["metered_mwh"], mwh), "MWh"),
        Headline("Surplus", number(summary["surplus_mwh"], mwh), "MWh", "delivered beyond what was sold"),
        Headline("Shortfall", number(summary["shortfall_mwh"], mwh), "MWh", "sold and not delivered"),
    ]
    if ledger.not_cash:
        stored = f"and {amount(result.stored_energy_value)} of stored energy"
        headlines.insert(1, Headline("Cash", amount(result.cash), problem.case.currency or "", stored))
    note = "The markets pay for all the energy, and an asset has only its support and costs."
    sources = Chart("Profit by source", unit, note=note, decimals=amount.decimals).ranking(
        result.shown_sources
    )
    earned = Chart("Profit by period", calendar, unit, decimals=amount.decimals)
    earned.steps(result.settlement["profit"])
    sold = Chart("What each market sold", calendar, "MW", "Purchases are negative.")
    for source, volume in ledger.traded.items():
        sold.steps(volume[0], title_of(source))
    metered = Chart("Sold and metered", calendar, "MW").steps(position["position_mw"], "all trades together")
    metered.steps(position["net_mw"], "metered", INK)
    imbalance = Chart("Imbalance", calendar, "MW", "Positive is surplus.").steps(position["imbalance_mw"])
    periods = result.settlement.drop(columns=["period", "time_utc"]).rename(columns=title_of)
    periods = pd.DataFrame({"period": clock_labels(calendar)}).join(periods)
    sections = [
        Section("Where the money came from", [sources, earned]),
        Section(
            "Owners",
            [sharing_of(problem.case).in_words(), Table(result.owners, decimals=2, wide=False)]
            if len(result.owners)
            else [],
        ),
        Section("Trades and delivery", [sold, metered, imbalance]),
        Section("Details", [Table(periods, "Each period by source", decimals=amount.decimals, folded=True)]),
    ]
    title = f"Settlement: {problem.case.name}" if problem.case.name else "Settlement"
    footer = "settlement.csv has every amount to the cent."
    return Page(title, calendar_line(calendar), headlines, sections, result.notes, footer)
