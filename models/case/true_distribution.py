"""From a problem to the distribution that its scenarios were drawn or reduced from."""

from dataclasses import replace

import numpy as np

from windbid.errors import Fault, InputError
from windbid.models.case.loading import case_factors, series_limits
from windbid.models.day.auctions import calendar_at, scenarios_at
from windbid.models.problem import Problem
from windbid.uncertainty.distribution import Distribution
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.history import Setting
from windbid.uncertainty.spec import FactorSpec


def true_distribution(problem: Problem) -> Distribution:
    """Its methods are fitted once for a problem. Its paths cover the whole day, also one that has begun."""

    def fitted() -> Distribution:
        case = problem.case
        faults: list[Fault] = []
        if problem.market.offer == "exclusive":
            message = "an exclusive group has no proven optimum to set fresh samples against; use a curve"
            raise InputError(Fault(f"{problem.market.label}.offer", message))
        listed = case_factors(case, [], faults, _files_unreduced(problem), problem.state)
        if faults:
            raise InputError(*faults)
        specs, timing = scenarios_at(case, problem.state, case.uncertainty, [])
        setting = Setting(
            specs, calendar_at(case, problem.state.auction), case.folder, series_limits(case), [], timing
        )
        factors = [_over_whole_day(factor, problem.calendar.skipped) for factor in problem.tree.factors]
        # Prices that an earlier auction has published are not drawn again.
        published = [x for x in factors if x.series and x.series.keys() <= timing.published.keys()]
        return Distribution(factors, [*published, *listed], setting)

    return problem.once("true_distribution", fitted)


def _over_whole_day(factor: Factor, skipped: int) -> Factor:
    series = {name: np.pad(paths, ((0, 0), (skipped, 0)), "edge") for name, paths in factor.series.items()}
    return replace(factor, series=series)


def _files_unreduced(problem: Problem) -> dict[str, FactorSpec]:
    """A file lists its outcomes by its parent's labels, so its ancestors come with it."""
    specs = problem.case.uncertainty
    needed: dict[str, str] = {}
    for factor in reversed(problem.tree.factors):
        # Prices that are published already may have been split off into a factor without a table.
        if (spec := specs.get(factor.name)) is None or (spec.file is None and factor.name not in needed):
            continue
        if spec.is_random:
            message = (
                f"its scenario file lists outcomes under the tree's draws of `{factor.name}`, so it has none "
                "under fresh ones; put both in files, or generate both"
            )
            raise InputError(Fault(f"uncertainty.{needed[factor.name]}", message))
        needed.setdefault(factor.name, factor.name)
        if factor.given is not None:
            needed[factor.given] = needed[factor.name]
    whole = {"keep": None, "restore_mean": None}
    return {
        name: spec.model_copy(update=whole if spec.file else whole | {"samples": spec.sample_count})
        for name, spec in specs.items()
        if name in needed
    }
