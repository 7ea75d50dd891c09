"""Run a comparison: alone against together, the value of information, and fresh days."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InfeasibleError, InputError, NoSolutionError
from windbid.models.case.loading import series_limits
from windbid.models.problem import Problem
from windbid.runners.simulation.replay import profits_on_days
from windbid.runners.solution import DEFAULT_GAP, Solution, SolveOptions
from windbid.runners.solve import solve_problem
from windbid.runners.valuation.coalitions import choose_players, shared_limits, solve_coalition, value_of
from windbid.runners.valuation.estimates import CompareOptions, Estimate, Findings, sample_mean
from windbid.runners.valuation.out_of_sample import Day, draw_days, fresh_days, freshness
from windbid.runners.valuation.shapley import CoalitionValue
from windbid.runners.valuation.vss_evpi import mean_value_bids, profits_with_foresight, standing_decisions

log = logging.getLogger(__name__)

Mapper: TypeAlias = Callable[[Callable[..., Any], Problem, Sequence[tuple[Any, ...]], str], list[Any]]
"""Gives `function(problem, *arguments)` for each job, in order. The noun names the jobs in its progress."""

_DAYS_A_JOB = 10
_SECONDS_BETWEEN_LINES = 5.0


def one_by_one(
    function: Callable[..., Any], problem: Problem, jobs: Sequence[tuple[Any, ...]], noun: str
) -> list[Any]:
    results = []
    started = last_line = time.monotonic()
    for done, arguments in enumerate(jobs, start=1):
        with _solver_quiet():
            results.append(function(problem, *arguments))
        if (now := time.monotonic()) - last_line > _SECONDS_BETWEEN_LINES or done == len(jobs):
            last_line = now
            log.info("%7.1f s  %d of %d %s", now - started, done, len(jobs), noun)
    return results


@contextmanager
def _solver_quiet() -> Iterator[None]:
    logger = logging.getLogger("windbid.runners")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def run_comparison(
    problem: Problem,
    solving: SolveOptions,
    options: CompareOptions,
    test: Problem | None = None,
    mapper: Mapper = one_by_one,
) -> Findings:
    """`test` holds the scenarios to try the bids on, in place of fresh ones from the case itself."""
    started = time.monotonic()
    players = choose_players(problem.case, options.players, options.shapley)
    notes: list[str] = []
    scenario_rng, day_rng = np.random.default_rng(options.seed).spawn(2)
    days = _test_days(problem, test, options.samples, day_rng, notes)
    together = solve_problem(problem, solving)
    coalitions = solve_coalitions(together, players, solving, options, mapper)
    notes.extend(_coalition_notes(problem, players, coalitions, options))

    bidders = [standing_decisions(together)]
    try:
        with _solver_quiet():
            plan = mean_value_bids(problem, solving)
        mean_value = CoalitionValue.of(plan)
        bidders.append(standing_decisions(plan))
    except (InfeasibleError, NoSolutionError) as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "no_solution"
        mean_value = CoalitionValue(status, reason=" ".join(str(error).split()))
        notes.append(f"no value of the stochastic solution: with mean-value bids, {mean_value.reason}")

    fresh = np.full((len(days), 2), np.nan)
    if days:
        jobs = [(bidders, batch, options.foresight) for batch in _batches(days)]
        fresh[:, : len(bidders)] = np.vstack(mapper(profits_on_days, problem, jobs, "batches of fresh days"))
    for name, unmet in zip(
        ("bids", "mean-value bids")[: len(bidders)], np.isnan(fresh).sum(axis=0), strict=False
    ):
        if unmet:
            notes.append(
                f"the {name} cannot be met on {unmet} of {len(days)} fresh days, which no mean includes"
            )
    for setting, _ in filter(None, (part.approximation() for part in problem.case.parts())):
        notes.append(f"with {setting} objectives are approximate, and so are their differences")

    sampled = len(problem.tree) > options.samples
    evpi = _perfect_information(together, options.samples, scenario_rng, mapper)
    basis = "expected_profit" if sampled and not _is_risk_neutral(problem) else "objective"
    seconds = time.monotonic() - started
    return Findings(
        together, options, players, coalitions, mean_value, evpi, basis, sampled, fresh, tuple(notes), seconds
    )


def solve_coalitions(
    together: Solution,
    players: dict[str, list[str]],
    solving: SolveOptions,
    options: CompareOptions,
    mapper: Mapper = one_by_one,
) -> dict[int, CoalitionValue]:
    """Each group's value, by its members' bits."""
    everyone = 2 ** len(players) - 1
    most_days = None if options.foresight else options.samples or CompareOptions.samples
    groups = (
        range(1, everyone) if options.shapley else [1 << k for k in range(len(players)) if 1 << k < everyone]
    )
    jobs = [
        (
            [label for k, labels in enumerate(players.values()) if members >> k & 1 for label in labels],
            options.free_alone and members.bit_count() == 1,
            solving,
            most_days,
        )
        for members in groups
    ]
    worths = mapper(solve_coalition, together.problem, jobs, "coalitions")
    return dict(zip(groups, worths, strict=True)) | {everyone: value_of(together, most_days)}


def _coalition_notes(
    problem: Problem,
    players: dict[str, list[str]],
    coalitions: dict[int, CoalitionValue],
    options: CompareOptions,
) -> Iterator[str]:
    if len(players) < len(problem.case.assets()):
        yield f"the {len(problem.case.assets())} assets are compared as {len(players)} kinds; see --players"
    if len(players) > 1 and (limits := shared_limits(problem.case)):
        yield f"alone, each has {' and '.join(limits)} to itself, so together may earn less than their sum"
    if failed := [members for members, worth in coalitions.items() if worth.reason]:
        first = min(failed, key=int.bit_count)
        names = " + ".join(name for k, name in enumerate(players) if first >> k & 1)
        yield (
            f"{len(failed)} of {len(coalitions)} coalitions have no value"
            f"{', so there is no Shapley split' if options.shapley else ''}. "
            f"For {names}, {coalitions[first].reason}"
        )


def _test_days(
    problem: Problem, test: Problem | None, count: int, rng: np.random.Generator, notes: list[str]
) -> list[Day]:
    if test is not None:
        if missing := [name for name in problem.tree.factor_of if name not in test.tree.factor_of]:
            raise InputError(Fault("fresh", f"that case has no series {', '.join(missing)}"))
        if (test.calendar.periods, test.calendar.period_hours) != (
            problem.calendar.periods,
            problem.calendar.period_hours,
        ):
            raise InputError(Fault("fresh", "that case has other periods than this one"))
        limits = series_limits(problem.case)
        for name in limits.keys() & problem.tree.factor_of.keys():
            values, limit = test.paths(name).table, limits[name]
            if values.min() < limit.lower or values.max() > limit.upper:
                raise InputError(
                    Fault("fresh", f"its `{name}` leaves {limit.lower:g} to {limit.upper:g} ({limit.key})")
                )
        return list(draw_days(test.tree.factors, count, rng))
    kinds = freshness(problem)
    if not count:
        return []
    if set(kinds.values()) <= {"same"}:
        notes.append(
            "no out-of-sample check: the case has no scenarios beyond its tree; name others with --fresh CASE"
        )
        return []
    for kind, source in (("unreduced", "its outcomes before reduction"), ("same", "the tree's own outcomes")):
        if names := [name for name in kinds if kinds[name] == kind]:
            listed = ", ".join(f"`{name}`" for name in names)
            notes.append(f"fresh days take {listed} from {source}, which the bids have partly seen")
    return fresh_days(problem, count, rng)


def _is_risk_neutral(problem: Problem) -> bool:
    return not (problem.case.risk.weight or problem.case.spanning_parts())


def _perfect_information(
    together: Solution, samples: int, rng: np.random.Generator, mapper: Mapper
) -> Estimate:
    if not samples:
        return Estimate()
    problem = together.problem
    probability = problem.tree.probability
    exact = len(probability) <= samples
    drawn = np.arange(len(probability)) if exact else rng.choice(len(probability), samples, p=probability)
    distinct, place = np.unique(drawn, return_inverse=True)
    jobs = [(batch, min(together.target_gap, DEFAULT_GAP["ef"])) for batch in _batches(distinct.tolist())]
    profit, bound = np.vstack(mapper(profits_with_foresight, problem, jobs, "batches with foresight"))[
        place
    ].T
    if not exact:
        # Pairing each scenario with the bids' own profit in it takes out most of the variance.
        ours = together.settlement.profit[drawn]
        least, most = sample_mean(profit - ours), sample_mean(bound - ours)
        slack = together.bound - together.objective if _is_risk_neutral(problem) else 0.0
        return Estimate(least.value, least.low - slack, most.high)

    def objective(profits: Floats) -> float:
        # CVaR never falls as a profit rises, so each scenario's own best is also best for it.
        return float(probability @ profits) + problem.case.risk_terms(profits, probability)

    reached = objective(profit)
    return Estimate(
        reached - together.objective, reached - together.bound, objective(bound) - together.objective
    )


def _batches(items: list[Any]) -> list[list[Any]]:
    return [items[start : start + _DAYS_A_JOB] for start in range(0, len(items), _DAYS_A_JOB)]
