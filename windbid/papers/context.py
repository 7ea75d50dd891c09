"""What every experiment works with: its case, its workers and its record of solves."""

import datetime as dt
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from windbid.arrays import Floats
from windbid.cluster.jobs import run_jobs
from windbid.cluster.points import run_points
from windbid.cluster.workers.pool import Pool
from windbid.errors import Fault, InputError
from windbid.models.case.loading import load_case, prepare
from windbid.models.case.overrides import with_overrides
from windbid.models.case.schema import Case
from windbid.models.problem import Problem
from windbid.papers.findings import Finding
from windbid.papers.reproduction import Exhibit, Reproduction
from windbid.reports.results.solve import Result
from windbid.runners.solution import Failure, SolveOptions
from windbid.runners.solve import solve_problem


@dataclass
class Context:
    """One run of `reproduce`. An experiment narrows its `case`, and solves through it."""

    name: str
    case: Case
    pool: Pool
    options: SolveOptions
    quick: bool
    whole_tree: bool
    days: int | None
    asked: Mapping[str, Any] = field(default_factory=dict)
    """The user's overrides, which `case` already has."""
    notes: list[str] = field(default_factory=list)
    statuses: list[str] = field(default_factory=list)
    """One for each solve of a tree."""
    started: float = field(default_factory=time.monotonic)

    def require(self, **parts: object) -> None:
        """Refuse a case that lacks one of these parts."""
        missing = [name for name, present in parts.items() if not present]
        if missing:
            where = str(self.case.file or "case")
            raise InputError(
                Fault(where, f"the experiment {self.name} needs a case with {', '.join(missing)}")
            )

    def replaces_asked(self, changes: Mapping[str, Any]) -> set[str]:
        """The keys that the user has set and that these overrides would undo."""
        document, replaced = self.case.document(), set()
        for key, value in self.asked.items():
            # Two sets of overrides clash where their order matters, however their keys are spelt.
            orders = (({key: value}, changes), (changes, {key: value}))
            first, second = (with_overrides(with_overrides(document, a, []), b, []) for a, b in orders)
            if first != second:
                replaced.add(key)
        return replaced

    def refuse_replaced(self, points: Sequence[Mapping[str, Any]]) -> None:
        """Refuse a user's override of a key that the experiment sets itself at all these points."""
        # A stand-in value shows the clash even at a point whose own value is the user's.
        touched = [self.replaces_asked(dict.fromkeys(point, object())) for point in points]
        message = (
            f"the experiment {self.name} sets this itself, so your value would not be used; leave it out"
        )
        if keys := sorted(set.intersection(*touched)):
            raise InputError(*(Fault(f"--set {key}", message) for key in keys))

    def reduce_tree(self, day_ahead: int, later: int) -> None:
        """Keep no more than this many outcomes of each factor, under each parent, unless the user set it."""
        changes: dict[str, int] = {}
        for name, spec in () if self.whole_tree else self.case.uncertainty.items():
            most = day_ahead if spec.revealed == "day_ahead" else later
            is_larger = (spec.file is not None and spec.keep is None) or (
                spec.keep or spec.sample_count
            ) > most
            if is_larger and not self.replaces_asked(change := {f"uncertainty.{name}.keep": most}):
                changes |= change
        if changes:
            self.case = load_case(self.case, changes)
            settings = ", ".join(f"{key} = {most}" for key, most in changes.items())
            self.notes.append(f"for speed, {settings}; --whole-tree keeps the case's own tree")

    def sweep(self, points: Sequence[Mapping[str, Any]]) -> list[Result]:
        """The case under each set of overrides."""
        self.refuse_replaced(points)
        solved = run_points(self.case, points, self.pool, self.options, keep_solutions=True)
        return self.recorded([Result(point.solved()) for point in solved])

    def solve(self, problems: Sequence[Problem], gap_widening: float = 1.0) -> list[Result]:
        """Problems whose scenarios were changed as well."""
        options = replace(self.options, gap=gap_widening * (self.options.gap or 0.0))
        jobs = [(problem, (options,)) for problem in problems]
        return self.recorded([Result(each) for each in run_jobs(self.pool, solve_problem, jobs, "points")])

    def recorded(self, results: list[Result]) -> list[Result]:
        """The same results, whose statuses and warnings now count towards the run's."""
        self.statuses += [result.status for result in results]
        self.notes += [note for result in results for note in result.solution.problem.notes]
        return results

    def each_day(self, function: Callable[..., Any], days: Sequence[dt.date]) -> dict[dt.date, Any]:
        """`function(problem, options)` for each day that has data."""
        jobs = [(load_case(self.case, {"delivery.day": day}), (self.options,)) for day in days]
        outcomes = dict(
            zip(days, run_jobs(self.pool, function, jobs, "days", may_lack_data=True), strict=True)
        )
        lacking = {day: outcome for day, outcome in outcomes.items() if isinstance(outcome, Failure)}
        for day, failure in list(lacking.items())[:1]:
            if len(lacking) == len(days):
                raise failure.error()
            self.notes.append(f"{len(lacking)} of {len(days)} days lack data, first {day}: {failure.reason}")
        return {day: outcome for day, outcome in outcomes.items() if day not in lacking}

    @property
    def has_history(self) -> bool:
        """Whether other days have scenarios of their own."""
        specs = self.case.uncertainty.values()
        return self.case.delivery.day is not None and all(spec.file is None for spec in specs)

    def conclude(
        self, paper: str, problem: Problem, findings: Sequence[Finding], exhibits: Sequence[Exhibit]
    ) -> Reproduction:
        """The experiment's result. `problem` is the one whose case is recorded in summary.json."""
        stopped = [status for status in self.statuses if status != "optimal"]
        if stopped:
            self.notes.append(f"{len(stopped)} of {len(self.statuses)} solves stopped short of the gap")
        run = {
            "status": stopped[0] if stopped else "optimal",
            "quick": self.quick,
            "solves": len(self.statuses),
            "target_gap": self.options.gap,
            "seconds": time.monotonic() - self.started,
        }
        notes = tuple(dict.fromkeys([*self.notes, *problem.notes]))
        return Reproduction(self.name, paper, problem, tuple(findings), tuple(exhibits), run, notes)


def varied(
    problem: Problem, overrides: Mapping[str, Any], values: Mapping[str, Callable[[Floats], Floats]]
) -> Problem:
    """On the same tree, with keys overridden, and values such as a price put through functions.

    A changed series gets a new name, so that other keys that use it keep it as it was.
    """
    changes, factors = dict(overrides), {factor.name: factor for factor in problem.tree.factors}
    for part, item in problem.case.inputs():
        if (key := f"{part.label}.{item.key}") not in values:
            continue
        table = values[key](problem.paths(item.value).table)
        if isinstance(item.value, str):
            factor = factors[problem.tree.factor_of[item.value].name]
            changes[key] = f"{item.value} for {key}"
            factors[factor.name] = replace(factor, series={**factor.series, changes[key]: table})
        else:
            changes[key] = table[0].tolist()
    return prepare(load_case(problem.case, changes), list(factors.values()))
