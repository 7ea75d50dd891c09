"""A backtest's report.html."""

import math
from functools import partial

import numpy as np
import pandas as pd

from windbid.reports.formatting import STRATEGY_LABELS, counted
from windbid.reports.html import Chart, Headline, Page, Section, Table, number
from windbid.reports.html.chart import BLUE, GREY, ORANGE
from windbid.reports.html.wording import money
from windbid.reports.tables.backtest import BacktestTables

_METHOD = (
    "Each day's bids use only what was published at its gate. They clear at the real price, the plant is "
    "run without knowing later wind or the imbalance price, and the day is settled on real prices.",
    "The plain forecast is bid as a quantity. The curtailed forecast also sells and produces nothing below "
    "the break-even price, and the gain is over the better of the two. Perfect foresight knows the wind and "
    "the day-ahead prices, and bets on neither the intraday nor the imbalance price. Imbalance cost is the "
    "loss against settling the same imbalance at the day-ahead price.",
)


def backtest_page(result: BacktestTables) -> Page:
    title = f"Backtest: {result.case.name}" if result.case.name else "Backtest"
    skipped = result.skipped.assign(status=lambda days: [x.replace("_", " ") for x in days["status"]])
    left_out = Section(
        "Days not settled",
        [Table(skipped, counted(len(skipped), "day"), folded=len(skipped) > 12)] if len(skipped) else [],
    )
    if result.table.empty:
        return Page(title, result.span_text, sections=[left_out], warnings=result.warnings)
    currency, profit = result.case.currency or "", result.by_day().rename(columns=STRATEGY_LABELS)
    digits, overview = result.money_decimals, result.overview()
    headlines = [
        Headline(_heading(name), number(total, digits), currency, _share_text(name, share))
        for name, total, share in result.strategies[
            ["strategy", "profit", "share_of_perfect_foresight"]
        ].to_numpy()
    ]
    over = f"Gain over the {STRATEGY_LABELS[result.reference]}"
    headlines.append(Headline(over, result.signed("total"), currency, result.verdict))
    totals = Table(overview, decimals=result.decimals(overview))
    behind = "The days on which windbid fell furthest behind perfect foresight"
    sections = [
        Section("Strategies", [totals, *filter(None, [result.split_text]), *_METHOD]),
        Section("Day by day", _charts(result)),
        Section(
            "Worst days",
            [
                Table(result.worst_days.rename(columns=STRATEGY_LABELS), behind, decimals=digits),
                Table(profit.reset_index(), "Every day's profit", decimals=digits, folded=True),
            ],
        ),
        left_out,
    ]
    return Page(
        title, result.span_text, headlines, sections, result.warnings, "Every day's dispatch is audited."
    )


def _heading(strategy: str) -> str:
    return (
        "windbid's bids" if strategy == "stochastic" else STRATEGY_LABELS.get(strategy, strategy).capitalize()
    )


def _share_text(strategy: str, share: float) -> str:
    return "" if strategy == "perfect_foresight" or math.isnan(share) else f"{share:.2%} of perfect foresight"


def _charts(result: BacktestTables) -> list[Chart]:
    profit, cost, unit = result.by_day(), result.by_day("imbalance_cost"), money(result.case)
    days, dots = pd.to_datetime(profit.index).to_numpy(), len(profit) < 32
    chart = partial(Chart, y=unit, decimals=result.money_decimals)
    behind = chart("Behind perfect foresight, so far", note="Lower is better.")
    costs = chart("Imbalance cost, so far")
    for name, colour in (("stochastic", BLUE), (result.reference, ORANGE)):
        lost = profit["perfect_foresight"] - profit[name]
        behind.line(days, lost.cumsum(), STRATEGY_LABELS[name], colour, markers=dots)
        costs.line(days, cost[name].cumsum(), STRATEGY_LABELS[name], colour, markers=dots)
    ahead = f"Ahead on {result.gain['days_ahead']:,.0f} of {counted(len(profit), 'day')}."
    gain = chart(f"Gain over the {STRATEGY_LABELS[result.reference]}, so far", note=ahead).mark(
        colour=GREY, y=0
    )
    gain.line(days, (profit["stochastic"] - profit[result.reference]).cumsum(), markers=dots)
    expected, realised = result.by_day("expected_profit")["stochastic"], profit["stochastic"]
    promise = chart("Each day's profit against what windbid expected", f"expected at the gate, {unit}")
    ends = np.array([expected.min(), expected.max()])
    promise.line(expected, realised, colour=BLUE, markers=True, linestyle="", alpha=0.5)
    promise.line(ends, ends, "as expected", GREY, dashed=True)
    return [behind, gain, costs, promise]
