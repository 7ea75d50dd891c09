"""Jamali et al. (2019): a week of assets alone against together, and five sensitivities."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import pandas as pd

from windbid.cluster.jobs import run_jobs
from windbid.models.case.loading import load_case, prepare
from windbid.models.problem import Problem
from windbid.papers import vpp_offers
from windbid.papers.context import Context, varied
from windbid.papers.findings import (
    FAILS,
    HOLDS,
    UNCLEAR,
    Finding,
    change,
    judge,
    magnitude,
    never_falls,
    percent,
    slack,
    theorem,
)
from windbid.papers.reproduction import Exhibit, Reproduction, lines
from windbid.papers.vpp_offers import Offers
from windbid.reports.html import Chart, number
from windbid.reports.html.wording import money
from windbid.reports.results.solve import Result
from windbid.runners.solution import SolveOptions
from windbid.runners.solve import solve_problem
from windbid.runners.valuation.coalitions import (
    choose_players,
    coalition_case,
    shared_limits,
    solve_coalition,
)
from windbid.runners.valuation.shapley import CoalitionValue, shapley_split

GAP = 1e-4
INCREMENTS_PERCENT = (0, 10, 20, 30)
SENSITIVITIES = ("wind size", "load size", "battery size", "day-ahead price", "intraday price")
_ROUGH_GAP = 0.2
_PRICE_GAP_WIDENING = 50
_PAPER_GAINS_PERCENT = (6.34, 18.64)


@dataclass(frozen=True, eq=False)
class Day:
    """One day's solves. A coalition's key has a bit for each player in it."""

    players: list[str]
    coalitions: dict[int, CoalitionValue]
    freed: list[CoalitionValue]
    """Each player alone under the paper's rules, by which a load only curtails."""
    unshifted: CoalitionValue
    """All together, if the load only curtails there too."""
    offers: dict[str, Offers]
    """Those of the plant, and of each player that can run alone under the paper's rules."""

    @property
    def together(self) -> CoalitionValue:
        return self.coalitions[2 ** len(self.players) - 1]

    @property
    def alone(self) -> list[CoalitionValue]:
        return [self.coalitions[1 << k] for k in range(len(self.players))]


def run(context: Context) -> Reproduction:
    """Compare alone with together on each day, scale five inputs, and judge the paper's claims."""
    case = context.case
    context.require(wind=case.wind, battery=case.battery, flexible_load=case.flexible_load)
    context.require(intraday=case.intraday, balancing=case.balancing)
    if context.quick:
        context.reduce_tree(day_ahead=2, later=2)
    # The paper's (47) forbids increases, yet inside the plant its load shifts (Fig. 12).
    shifting = {
        f"{x.label}.increase_share": x.increase_share or x.reduction_share for x in case.flexible_load
    }
    kept = {key: share for key, share in shifting.items() if not context.replaces_asked({key: share})}
    context.case = load_case(context.case, kept)
    problem = prepare(context.case)
    if context.has_history and (first := case.delivery.day):
        dates = [first + dt.timedelta(days=k) for k in range(context.days or (2 if context.quick else 7))]
        days = {str(date): day for date, day in context.each_day(_compare_day, dates).items()}
    else:
        context.notes.append("the case's scenarios are for one day, so the week is that day alone")
        days = {"1": run_jobs(context.pool, _compare_day, [(problem, (context.options,))], "days")[0]}
    for name, day in days.items():
        context.statuses += [
            worth.status
            for worth in (*day.coalitions.values(), *day.freed, day.unshifted)
            if worth.status != "infeasible"
        ]
        context.notes += [
            f"on {name}, for a coalition {w.reason}" for w in day.coalitions.values() if w.reason
        ][:1]

    steps = INCREMENTS_PERCENT[::3] if context.quick else INCREMENTS_PERCENT
    (base,) = context.solve([problem])
    by_point: dict[tuple[str, int], Result] = {}
    # A spread between the two markets makes the battery's modes hard, and moves profit by whole percents.
    for kinds, widening in ((SENSITIVITIES[:3], 1), (SENSITIVITIES[3:], _PRICE_GAP_WIDENING)):
        points = [(what, step) for what in kinds for step in steps[1:]]
        solved = context.solve([scaled(problem, what, 1 + step / 100) for what, step in points], widening)
        by_point |= dict(zip(points, solved, strict=True))
    results = {what: {step: by_point.get((what, step), base) for step in steps} for what in SENSITIVITIES}
    week, sensitivity = _week(problem, days), _sensitivity(problem, results)
    findings = [*_week_findings(problem, days, week), *_sensitivity_findings(problem, results)]
    exhibits, offers = [week, sensitivity], {name: day.offers for name, day in days.items()}
    if all({"wind", "battery", "flexible_load"} <= each.keys() for each in offers.values()):
        first_offers, supplied = next(iter(offers.values())), vpp_offers.energy(offers)
        exhibits = [vpp_offers.first_day(problem, first_offers), week, supplied, sensitivity]
        findings = [*vpp_offers.first_day_findings(problem, first_offers), *findings]
        findings += vpp_offers.energy_findings(supplied)
    return context.conclude("Jamali et al. (2019): a virtual power plant", problem, findings, exhibits)


def _compare_day(problem: Problem, options: SolveOptions) -> Day:
    players = choose_players(problem.case, "kinds", shapley=True)
    together = solve_problem(problem, options)
    allowed = (options.gap or 0.0) * abs(together.objective)

    curtailing = varied(problem, {"flexible_load.*.increase_share": 0.0}, {})

    def worth(members: int, freed: bool = False) -> CoalitionValue:
        """Solved to the plant's gap in money. To its relative gap, a lone battery would take minutes."""
        labels = [label for k, own in enumerate(players.values()) if members >> k & 1 for label in own]
        solve = partial(solve_coalition, curtailing if freed else problem, labels, freed)
        rough = solve(replace(options, gap=_ROUGH_GAP))
        if rough.reason or rough.bound - rough.objective <= allowed:
            return rough
        return solve(replace(options, gap=allowed / max(abs(rough.objective), abs(rough.bound))))

    everyone = 2 ** len(players) - 1
    coalitions = {members: worth(members) for members in range(1, everyone)} | {
        everyone: CoalitionValue.of(together)
    }
    shifting = {asset.KIND for asset in problem.case.assets() if asset.ONLY_SHIFTS}
    freed = [
        worth(1 << k, freed=True) if kind in shifting else coalitions[1 << k]
        for k, kind in enumerate(players)
    ]
    offers = {vpp_offers.TOGETHER: Offers.of(together)}
    for (kind, labels), alone in zip(players.items(), freed, strict=True):
        if not alone.reason:
            lone = prepare(coalition_case(curtailing.case, labels, freed=True), curtailing.tree.factors)
            gap = min(allowed / max(abs(alone.objective), abs(alone.bound), allowed, 1e-9), _ROUGH_GAP)
            offers[kind] = Offers.of(solve_problem(lone, replace(options, gap=gap)))
    unshifted = CoalitionValue.of(solve_problem(curtailing, options))
    return Day(list(players), coalitions, freed, unshifted, offers)


def scaled(problem: Problem, what: str, factor: float) -> Problem:
    """Imbalance prices move with the day-ahead price, as the paper's ratios make them."""
    case = problem.case
    sizes: dict[str, float] = {}
    if what == "wind size":
        sizes = {f"{farm.label}.capacity_mw": farm.capacity_mw for farm in case.wind}
    elif what == "battery size":
        keys = ("power_mw", "energy_mwh", "initial_mwh", "min_mwh", "final_mwh")
        sizes = {f"{b.label}.{key}": size for b in case.battery for key in keys if (size := getattr(b, key))}
    series = {
        "wind size": [f"{farm.label}.output" for farm in case.wind],
        "load size": [f"{load.label}.baseline" for load in case.flexible_load],
        "day-ahead price": ["day_ahead.price", "balancing.surplus_price", "balancing.shortfall_price"],
        "intraday price": ["intraday.price"],
    }.get(what, [])
    overrides = {key: factor * size for key, size in sizes.items()}
    return varied(problem, overrides, dict.fromkeys(series, lambda values: factor * values))


def _week(problem: Problem, days: dict[str, Day]) -> Exhibit:
    totals, assets = [], []
    for name, day in days.items():
        together = day.together.objective
        alone, freed = (sum(worth.objective for worth in worths) for worths in (day.alone, day.freed))
        gains = percent(together - alone, alone), percent(together - freed, freed)
        gaps, unshifted = percent(slack(day.together, *day.alone), alone), day.unshifted.objective
        totals.append(
            (name, together, alone, freed, *gains, gaps, unshifted, percent(unshifted - freed, freed))
        )
        shares = shapley_split(day.coalitions, len(day.players))["shapley"]
        for player, own, free, share in zip(day.players, day.alone, day.freed, shares, strict=True):
            assets.append((name, player, own.objective, free.objective, share))
    columns = [
        "day",
        "together",
        "alone",
        "alone_freed",
        "gain_percent",
        "gain_freed_percent",
        "gaps_percent",
        "together_unshifted",
        "gain_unshifted_percent",
    ]
    week = pd.DataFrame(totals, columns=columns)
    by_asset = pd.DataFrame(assets, columns=["day", "asset", "alone", "alone_freed", "shapley"])
    gain = Chart("Gain of together over alone (Table III)", "day", "%")
    for column, label in (
        ("gain_freed_percent", "over the paper's lone assets"),
        ("gain_unshifted_percent", "the same, if the plant's load cannot shift"),
        ("gain_percent", "over lone assets under the plant's rules"),
    ):
        gain.line(
            pd.to_datetime(week["day"]) if problem.calendar.day and len(week) > 3 else week["day"],
            week[column],
            label,
            markers=True,
        )
    sums = by_asset.drop(columns="day").groupby("asset", sort=False).sum()
    joining = {str(name).replace("_", " "): x for name, x in (sums["shapley"] - sums["alone"]).items()}
    split = Chart("What each gains by joining, over all days", money(problem.case)).ranking(joining)
    text = (
        "In the paper a lone load only curtails, while the plant's load also shifts, and the lone battery "
        "and load are free of the intraday limit and of balancing. That is the column “alone freed”. Under "
        "“alone”, each asset has the plant's own rules, shifting included. In “together unshifted” the "
        "plant's load only curtails. The joint profit is split by Shapley value."
    )
    charts = {"gain": gain.mark(y=0), "gain_by_asset": split}
    return Exhibit("Alone against together", text, charts, {"week": week, "week_by_asset": by_asset})


def _week_findings(problem: Problem, days: dict[str, Day], exhibit: Exhibit) -> Iterator[Finding]:
    week = exhibit.tables["week"]
    if week["alone"].isna().any():
        return
    together, alone = week["together"].sum(), week["alone"].sum()
    ours = f"{week['gain_percent'].min():.2f}% to {week['gain_percent'].max():.2f}% a day"
    if not shared_limits(problem.case):
        never_worse = all(
            day.together.objective - sum(w.objective for w in day.alone)
            >= -slack(day.together) - 1e-7 * abs(alone)
            for day in days.values()
        )
        yield theorem(
            "Under the same rules, together never earns less than alone", "III-E", never_worse, ours
        )
    for claim, column, worths in (
        ("Together earns more than alone, under the same rules", "alone", "alone"),
        ("Together earns more than the paper's lone assets", "alone_freed", "freed"),
    ):
        noise = sum(slack(day.together, *getattr(day, worths)) for day in days.values())
        margin = together - week[column].sum()
        overall = f"{number(percent(margin, week[column].sum()), 2, signed=True)}% over all days"
        yield Finding(claim, "Table III", judge(margin, noise), overall)
    gain, shifting = together - week["alone_freed"].sum(), together - week["together_unshifted"].sum()
    noise = sum(slack(day.together, day.unshifted, *day.freed) for day in days.values())
    yield Finding(
        "Most of that gain comes from shifting load",
        "Table III, Fig. 12",
        judge(min(gain, shifting - gain / 2), noise),
        f"the gain is {number(gain, 0)}, and without shifting {number(gain - shifting, 0)}",
    )
    least, most = _PAPER_GAINS_PERCENT
    verdict = magnitude(judge(gain, noise), least <= percent(gain, week["alone_freed"].sum()) <= most)
    ours = f"{week['gain_freed_percent'].min():.2f}% to {week['gain_freed_percent'].max():.2f}% a day"
    yield Finding(f"That gain is {least:.0f}% to {most:.0f}%", "Table III", verdict, ours)


def _sensitivity(problem: Problem, results: dict[str, dict[int, Result]]) -> Exhibit:
    rows = [
        (
            what,
            step,
            result.objective,
            result.bound,
            percent(result.objective - by[0].objective, by[0].objective),
        )
        for what, by in results.items()
        for step, result in by.items()
    ]
    table = pd.DataFrame(rows, columns=["what", "increment_percent", "objective", "bound", "change_percent"])
    chart = Chart("Profit as each input grows (Table V)", "increment (%)", "change in profit (%)")
    text = (
        "On the first day. Imbalance prices grow with the day-ahead price, and intraday prices do not. "
        f"Changed prices are solved to a gap of {results['intraday price'][30].solution.target_gap:g}."
    )
    charts = {"sensitivity": lines(chart, table, "increment_percent", "change_percent", "what")}
    return Exhibit("Sensitivities", text, charts, {"sensitivity": table})


def _sensitivity_findings(problem: Problem, results: dict[str, dict[int, Result]]) -> Iterator[Finding]:
    case, last = problem.case, max(results["wind size"])
    base = results["wind size"][0]
    gains = {what: by[last].objective - base.objective for what, by in results.items()}
    # A larger battery that must end fuller than it began may cost more.
    may_idle = all(battery.least_final_mwh <= battery.initial_mwh for battery in case.battery)
    for what in ("load size", "battery size") if may_idle else ("load size",):
        ours = change(base.objective, results[what][last].objective, case.currency or "")
        yield theorem(f"Profit never falls with {what}", "Table V", never_falls(results[what].values()), ours)
    slopes = ", ".join(
        f"{what} {number(percent(gain, base.objective) / last, 3)}" for what, gain in gains.items()
    )
    claim = "Profit rises with all five"
    yield Finding(
        claim,
        "Table V",
        _chain([[base, by[last]] for by in results.values()]),
        f"% of profit per %: {slopes}",
    )
    order = [results[what][last] for what in ("battery size", "load size", "wind size", "day-ahead price")]
    claim = "The day-ahead price matters most, then the sizes of wind, load and battery"
    ranked = " > ".join(sorted(gains, key=lambda what: -gains[what]))
    yield Finding(claim, "Table V", _chain(pairwise(order)), ranked)


def _chain(pairs: Iterable[Sequence[Result]]) -> str:
    """The weakest verdict on the claims that each second objective is above its first."""
    verdicts = {judge(more.objective - less.objective, slack(less, more)) for less, more in pairs}
    return next(verdict for verdict in (FAILS, UNCLEAR, HOLDS) if verdict in verdicts)
