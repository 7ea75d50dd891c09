"""report.html for `compare`."""

import numpy as np

from windbid.reports.html.chart import BLUE, INK, ORANGE, Chart
from windbid.reports.html.page import Headline, Page, Section, Table
from windbid.reports.html.wording import Money, day_line, money
from windbid.reports.tables.comparison import ComparisonTables
from windbid.runners.valuation.estimates import CONFIDENCE, Estimate


def comparison_page(comparison: ComparisonTables) -> Page:
    findings = comparison.findings
    problem = findings.together.problem
    case, currency = problem.case, problem.case.currency or ""
    amount = Money.for_profits(findings.together.settlement.profit)
    weight = case.risk.weight
    note = f"expected profit + {weight:g} × CVaR" if weight else "expected profit"
    headlines = [Headline("Together", amount(comparison.summary["together"]), currency, note)]
    differences = {
        "Gain over alone": findings.gain if len(findings.players) > 1 else Estimate(),
        "Value of the stochastic solution": findings.vss,
        "Value of perfect information": findings.evpi,
        "Mean profit on fresh days": findings.fresh_mean,
    }
    headlines += [
        Headline(label, amount(each.value), currency, _range(each, amount))
        for label, each in differences.items()
        if each.is_known
    ]
    meaning = (
        "The stochastic solution's value is what these bids earn beyond bids made for the mean scenario. "
        "The value of perfect information is what knowing the whole day at the gate would add. "
        "A difference whose range includes 0 is no finding."
    )
    sections = [
        Section(
            "Alone against together", _asset_blocks(comparison, amount) if len(findings.players) > 1 else []
        ),
        Section(
            "Figures and their ranges",
            [Table(comparison.shown_values(), note=meaning, decimals=amount.decimals)],
        ),
        Section("Out of sample", _fresh_blocks(comparison, amount)),
    ]
    warnings = comparison.summary["warnings"]
    if comparison.status != "optimal":
        warnings = ["Some solves stopped short of their gap, which widens the ranges.", *warnings]
    title = f"Comparison: {case.name}" if case.name else "Comparison"
    return Page(
        title, day_line(problem), headlines, sections, warnings, "The bids are in together/report.html."
    )


def _range(estimate: Estimate, amount: Money) -> str:
    low, high = amount(estimate.low), amount(estimate.high)
    return "" if low == high else f"from {low} to {high}"


def _asset_blocks(comparison: ComparisonTables, amount: Money) -> list[Chart | Table | str]:
    currency, shown = money(comparison.findings.together.problem.case), comparison.shown_assets()
    blocks: list[Chart | Table] = []
    titles = {"Shapley share": "Each one's share of the portfolio", "gain": "What each gains by joining"}
    for column, title in (titles if "gain" in shown else {"alone": "What each earns alone"}).items():
        if (values := shown.iloc[:-1].set_index("asset")[column].dropna()).size:
            blocks.append(
                Chart(title, currency, decimals=amount.decimals).ranking(
                    {str(name): x for name, x in values.items()}
                )
            )
    coalitions = comparison.coalitions.rename(columns=lambda name: name.replace("_", " "))
    return [
        comparison.basis,
        *blocks,
        Table(shown, decimals=amount.decimals),
        Table(coalitions, "Every coalition", decimals=amount.decimals, folded=True),
    ]


def _fresh_blocks(comparison: ComparisonTables, amount: Money) -> list[Chart]:
    findings, mean = comparison.findings, comparison.findings.fresh_mean
    if not mean.is_known:
        return []
    solution = findings.together
    profit = f"profit ({money(solution.problem.case)})"
    fresh = np.sort(comparison.fresh_days["profit"].dropna().to_numpy())
    order = np.argsort(solution.settlement.profit)
    chart = Chart("Profit in the tree and on fresh days", profit, "days with at most this profit (%)")
    in_tree = solution.settlement.profit[order], 100 * np.cumsum(solution.problem.tree.probability[order])
    chart.line(*in_tree, "the tree's scenarios", drawstyle="steps-post")
    shares = 100 * np.arange(1, len(fresh) + 1) / len(fresh)
    chart.line(fresh, shares, f"{len(fresh)} fresh days", drawstyle="steps-post")
    chart.draw(lambda axes: axes.axvspan(mean.low, mean.high, color=ORANGE, alpha=0.2, lw=0))
    chart.key(f"their mean, with {CONFIDENCE:.0%} confidence", ORANGE, "area", 0.2)
    charts = [chart.mark("expected at the gate", BLUE, x=solution.settlement.expected_profit)]
    if findings.fresh_advantage.is_known:
        days = comparison.fresh_days.dropna()
        gains = (days["profit"] - days["mean_value_profit"]).to_numpy().round(6)
        spread = Chart("Gain over mean-value bids, by fresh day", profit, "days")
        spread.draw(lambda axes: axes.hist(gains, 20, color=BLUE, alpha=0.55))
        charts.append(spread.mark(f"mean {amount(gains.mean())}", INK, x=gains.mean()))
    return charts
