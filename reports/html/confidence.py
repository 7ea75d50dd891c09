"""report.html for `confidence`."""

import math

from windbid.reports.formatting import number
from windbid.reports.html.chart import BLUE, GREY, INK, ORANGE, RED, Chart
from windbid.reports.html.page import Headline, Page, Section, Table
from windbid.reports.html.wording import day_line, money
from windbid.reports.tables.confidence import ConfidenceTables

_WORDS = {"enough": "Yes", "too_few": "No", "infeasible": "No", "undecided": "Cannot tell"}
_MEANING = (
    "The gap is how far the bids lie below the best bids for the distribution that the scenarios come from. "
    "It cannot tell whether that distribution is a good forecast: a backtest does."
)


def confidence_page(result: ConfidenceTables) -> Page:
    problem = result.findings.bids.problem
    case, currency = problem.case, problem.case.currency or ""
    tolerance = f"for a gap of {100 * result.findings.options.tolerance:g}%"
    headlines = [
        Headline("Enough scenarios?", _WORDS[result.verdict], note=tolerance),
        Headline("Gap, estimated", number(result.gap_estimate), currency, "errs high"),
        Headline("Gap, at most", number(result.gap_upper_95), currency, "with 95% confidence"),
    ]
    each = result.replications.rename(columns=lambda name: name.replace("_", " "))
    figures = Table(result.shown_figures(), note=result.method, decimals=2, wide=False)
    sections = [
        Section("Are the scenarios enough?", [result.answer, _MEANING]),
        Section("Figures", [figures, *_charts(result), Table(each, "Every tree", decimals=2, folded=True)]),
    ]
    title = f"Confidence: {case.name}" if case.name else "Confidence"
    footer = "The bids are in bids/report.html."
    return Page(title, day_line(problem), headlines, sections, result.summary["warnings"], footer)


def _charts(result: ConfidenceTables) -> list[Chart]:
    findings, table = result.findings, result.replications
    if findings.is_exact or not math.isfinite(result.gap_upper_95):
        return []
    chart = Chart("The gap in each sampled tree", "tree", money(findings.bids.problem.case))
    dots = {"markers": True, "linestyle": ""}
    chart.line(table["replication"], table["gap"], "to that tree's own optimum", BLUE, **dots)
    chart.line(table["replication"], table["rival_gain"], "to bids made on another tree", ORANGE, **dots)
    chart.draw(lambda axes: axes.locator_params(axis="x", integer=True))
    chart.mark("estimate", INK, y=result.gap_estimate).mark("95% bound", RED, y=result.gap_upper_95)
    return [chart.mark("tolerated", GREY, y=findings.tolerated)]
