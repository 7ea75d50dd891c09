"""The bound of Mak, Morton and Wood (1999) on how far bids lie below the true optimum, on sampled trees."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InfeasibleError, InputError
from windbid.models.case.loading import MAX_SCENARIO_PERIODS, load_case, prepare
from windbid.models.case.true_distribution import true_distribution
from windbid.models.formulation.size import estimate_size
from windbid.models.problem import Problem
from windbid.models.risk import conditional_value_at_risk, value_at_risk
from windbid.runners.simulation.replay import exact_keys
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solve import solve_problem
from windbid.runners.valuation.following import Bids, Follower, Trees
from windbid.runners.valuation.gap_bound import ConfidenceOptions, GapBound, Replication
from windbid.runners.valuation.out_of_sample import freshness
from windbid.runners.valuation.run import Mapper, one_by_one
from windbid.uncertainty.distribution import BRANCHING_STAGES, most_branches
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import MAX_SCENARIOS, Tree

# A sampled tree of this size solves in seconds. Under CVaR each scenario is a long row of the model.
_COLUMNS, _COLUMNS_WITH_BINARIES, _MOST_NODES = 25_000, 12_000, 1_000
_SCENARIO_PERIODS, _SCENARIO_PERIODS_WITH_RISK = 300_000, 24_000
_MOST_SETTLEMENTS = 200


def bound_the_gap(
    problem: Problem,
    solution: Solution,
    solving: SolveOptions,
    options: ConfidenceOptions,
    mapper: Mapper = one_by_one,
) -> GapBound:
    """The distribution is the problem's. The solution may come from another tree."""
    started = time.monotonic()
    distribution = true_distribution(problem)
    widths = [distribution.width(stage) for stage in BRANCHING_STAGES]
    wanted = options.branches or _default_branches(problem, widths)
    branches = tuple(int(min(pair)) for pair in zip(wanted, widths, strict=True))
    most = min(MAX_SCENARIOS, MAX_SCENARIO_PERIODS // problem.calendar.periods)
    if math.prod(branches) > most:
        message = (
            f"they make {math.prod(branches):,} scenarios in each sampled tree, and the limit is {most:,}"
        )
        raise InputError(Fault("branches", message))
    is_exact, bids = list(branches) == widths, Bids.of(solution)
    if is_exact and solution.problem is problem and not _is_reduced(problem):
        results = [Replication(solution.bound, solution.objective, 0.0, solution.status)]
    elif is_exact:
        results = mapper(on_whole_distribution, problem, [(bids, branches, solving)], "whole distribution")
    else:
        if solving.gap is None:
            # What a solve leaves open only loosens the bound, and closing it takes most of the time.
            solving = replace(solving, gap=options.tolerance / 10)
        first, *seeds = np.random.SeedSequence(options.seed).spawn(1 + options.replications)
        bids, rival = mapper(pilot, problem, [(bids, branches, first, solving)], "pilot tree")[0]
        jobs = [(bids, rival, branches, seed, solving) for seed in seeds]
        results = mapper(replicate, problem, jobs, "replications")
    counts = distribution.outcome_counts()
    notes = tuple(_notes(problem, counts, results))
    seconds = time.monotonic() - started
    return GapBound(solution, options, branches, counts, is_exact, tuple(results), notes, seconds)


def _is_reduced(problem: Problem) -> bool:
    return "unreduced" in freshness(problem).values()


def _default_branches(problem: Problem, widths: Sequence[float]) -> tuple[int, ...]:
    """As many as solve quickly, and at each stage no fewer than the case's own tree has."""
    tree, size = problem.tree, estimate_size(problem)
    own = [most_branches(tree, stage) for stage in BRANCHING_STAGES]
    columns = _COLUMNS_WITH_BINARIES if size.gate_binaries else _COLUMNS
    nodes = min(_MOST_NODES, columns / max(size.per_node[Stage.DELIVERY], 1))
    budget = _SCENARIO_PERIODS_WITH_RISK if problem.case.risk.weight else _SCENARIO_PERIODS
    scenarios = budget / problem.calendar.periods
    if widths[0] * widths[1] <= nodes or widths[:2] == own[:2]:
        prices, days = widths[:2]
    elif (
        widths[0] == math.inf
        and not size.per_node[Stage.INTRADAY]
        and problem.case.day_ahead.offer != "curve"
    ):
        # Nothing depends on the price alone, so every day may as well have its own.
        prices, days = max(nodes, own[0] * own[1]), 1
    else:
        prices = min(widths[0], max(own[0], math.sqrt(nodes), nodes / widths[1]))
        days = min(widths[1], max(own[1], nodes / prices))
    settlements = max(own[2], min(_MOST_SETTLEMENTS, scenarios / (prices * days)))
    return round(prices), round(days), round(settlements)


def pilot(
    problem: Problem,
    bids: Bids,
    branches: tuple[int, ...],
    seed: np.random.SeedSequence,
    solving: SolveOptions,
) -> tuple[Bids, Bids | None]:
    """From a tree that no replication sees: the bids with a better CVaR threshold, and rival bids."""
    trees = Trees.sampled(problem, branches, np.random.default_rng(seed))
    best = _optimum(problem, trees, solving)
    if best is not None and problem.case.risk.weight:
        profit = Follower(problem, bids, solving.gap_for("ef")).profit(trees)
        if not np.isnan(profit).any():
            probability, confidence = best.problem.tree.probability, problem.case.risk.confidence
            bids = replace(bids, threshold=value_at_risk(profit, probability, confidence))
    return bids, None if best is None else Bids.of(best)


def replicate(
    problem: Problem,
    bids: Bids,
    rival: Bids | None,
    branches: tuple[int, ...],
    seed: np.random.SeedSequence,
    solving: SolveOptions,
) -> Replication:
    """On average a sampled optimum is at least the true one, and the bids earn at most their true value."""
    trees = Trees.sampled(problem, branches, np.random.default_rng(seed))
    best, follower = _optimum(problem, trees, solving), Follower(problem, bids, solving.gap_for("ef"))
    profit, risk = follower.profit(trees), problem.case.risk
    probability = Tree(true_distribution(problem).factors(trees.judging)).probability
    tail = bids.threshold - probability @ np.maximum(bids.threshold - profit, 0.0) / (1 - risk.confidence)
    gain = math.nan
    if rival is not None and not np.isnan(profit).any():
        theirs = Follower(problem, rival, solving.gap_for("ef")).profit(trees)
        gain = _objective(problem, theirs, probability) - _objective(problem, profit, probability)
    bound, status = (best.bound, best.status) if best else (math.nan, "infeasible")
    return Replication(
        bound, float(probability @ profit + risk.weight * tail), gain, status, follower.broken_rule
    )


def on_whole_distribution(
    problem: Problem, bids: Bids, branches: tuple[int, ...], solving: SolveOptions
) -> Replication:
    trees = Trees.sampled(problem, branches, np.random.default_rng(0))
    best = _optimum(problem, trees, solving)
    probability = Tree(true_distribution(problem).factors(trees.judging)).probability
    follower = Follower(problem, bids, solving.gap_for("ef"))
    profit = follower.profit(trees)
    if problem.case.risk.weight and not np.isnan(profit).any():
        threshold = value_at_risk(profit, probability, problem.case.risk.confidence)
        profit = Follower(problem, replace(bids, threshold=threshold), solving.gap_for("ef")).profit(trees)
    earned = _objective(problem, profit, probability)
    if best is None:
        return Replication(math.nan, earned, math.nan, "infeasible", follower.broken_rule)
    return Replication(best.bound, earned, best.objective - earned, best.status, follower.broken_rule)


def _optimum(problem: Problem, trees: Trees, solving: SolveOptions) -> Solution | None:
    case = load_case(problem.case, exact_keys(problem))
    try:
        return solve_problem(prepare(case, true_distribution(problem).factors(trees.judging)), solving)
    except InfeasibleError:
        return None


def _objective(problem: Problem, profit: Floats, probability: Floats) -> float:
    risk = problem.case.risk
    tail = conditional_value_at_risk(profit, probability, risk.confidence)
    return float(probability @ profit) + risk.weight * tail


def _notes(problem: Problem, counts: dict[str, float], results: Sequence[Replication]) -> Iterator[str]:
    if listed := [f"`{name}` ({count:,} outcomes)" for name, count in counts.items() if count < math.inf]:
        yield (
            f"{', '.join(listed)} cannot be drawn afresh, so the outcomes before reduction count as the "
            "truth; whether they are enough is not tested"
        )
    trees = f"of {len(results)} sampled trees" if len(results) > 1 else "tree"
    if impossible := sum(each.status == "infeasible" for each in results):
        yield f"no bids at all meet the case's limits in {impossible} {trees}"
    if broken := [each.broken_rule for each in results if each.broken_rule]:
        where = f"in {len(broken)} {trees} the bids break a rule of the model ({broken[0].rstrip('.')})"
        yield where + (
            ""
            if any(math.isnan(each.bids_objective) for each in results)
            else ". Those days were run as a backtest would run them, so the bound is approximate"
        )
    if stopped := sum(each.status not in ("optimal", "infeasible") for each in results):
        yield f"the solver stopped short of its gap in {stopped} {trees}, which loosens the bound"
