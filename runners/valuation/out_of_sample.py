"""Independent days from a case's own uncertainty, beyond the scenarios that its tree kept."""

from collections.abc import Iterator, Sequence

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.models.case.loading import case_factors
from windbid.models.problem import Problem
from windbid.uncertainty.factor import Factor

Day = dict[str, Floats]

# A factor that is relative to another is listed under each of its outcomes, so deep trees need small batches.
_BATCH_SIZES = (200, 40, 10, 1)


def freshness(problem: Problem) -> dict[str, str]:
    """For each factor: `new` draws, its `unreduced` outcomes, or only the `same` ones as in the tree."""
    kinds = {}
    for factor in problem.tree.factors:
        reduced = factor.reduction.get("kept", 0) < factor.reduction.get("samples", 0)
        spec = problem.case.uncertainty[factor.name]
        kinds[factor.name] = "new" if spec.is_random else "unreduced" if reduced else "same"
    return kinds


def fresh_days(problem: Problem, count: int, rng: np.random.Generator) -> list[Day]:
    days: list[Day] = []
    sizes = list(_BATCH_SIZES)
    specs = problem.case.uncertainty
    while len(days) < count:
        size = min(sizes[0], count - len(days))
        try:
            factors = _unreduced(problem, size, rng)
        except InputError:
            if len(sizes) == 1:
                raise
            del sizes[0]
            continue
        days.extend(draw_days(factors, size, rng, [name for name in specs if specs[name].is_random]))
    return days


def _unreduced(problem: Problem, size: int, rng: np.random.Generator) -> list[Factor]:
    case, specs = problem.case, {}
    for name, spec in case.uncertainty.items():
        changes: dict[str, object] = {"keep": None, "restore_mean": False}
        if spec.is_random:
            own_parent = spec.given is not None and case.uncertainty[spec.given].is_random
            # Above the case's own seed, so never equal to it.
            changes |= {"samples": 1 if own_parent else size, "seed": spec.seed + int(rng.integers(1, 2**31))}
        elif spec.file is None:
            changes["samples"] = spec.sample_count
        specs[name] = spec.model_copy(update=changes)
    faults: list[Fault] = []
    factors = case_factors(case, [], faults, specs)
    if faults:
        raise InputError(*faults)
    return factors


def draw_days(
    factors: Sequence[Factor], count: int, rng: np.random.Generator, in_turn: Sequence[str] = ()
) -> Iterator[Day]:
    """Paths through the factors, by their probabilities; those that are draws already are used `in_turn`."""
    for k in range(count):
        outcome: dict[str, int] = {}
        for factor in factors:
            rows = np.arange(len(factor))
            if factor.given is not None:
                rows = rows[factor.parent == outcome[factor.given]]
            chances = factor.probability[rows] / factor.probability[rows].sum()
            outcome[factor.name] = (
                rows[k % len(rows)] if factor.name in in_turn else rng.choice(rows, p=chances)
            )
        yield {name: paths[outcome[f.name]] for f in factors for name, paths in f.series.items()}
