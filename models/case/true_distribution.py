"""From a problem to the distribution that its scenarios were drawn or reduced from."""

from windbid.errors import Fault, InputError
from windbid.models.case.loading import case_factors, series_limits
from windbid.models.day.auctions import scenarios_at
from windbid.models.problem import Problem
from windbid.uncertainty.distribution import Distribution
from windbid.uncertainty.history import Setting
from windbid.uncertainty.spec import FactorSpec


def true_distribution(problem: Problem) -> Distribution:
    """Its methods are fitted once for a problem."""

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
        setting = Setting(specs, problem.calendar, case.folder, series_limits(case), [], timing)
        return Distribution(problem.tree.factors, listed, setting)

    return problem.once("true_distribution", fitted)


def _files_unreduced(problem: Problem) -> dict[str, FactorSpec]:
    """A file lists its outcomes by its parent's labels, so its ancestors come with it."""
    specs = problem.case.uncertainty
    needed: dict[str, str] = {}
    for factor in reversed(problem.tree.factors):
        spec = specs[factor.name]
        if spec.file is None and factor.name not in needed:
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
