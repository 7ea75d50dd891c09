"""The actual values that a day is run against."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.errors import Fault, InputError, suggestion
from windbid.models.case.loading import series_limits
from windbid.models.case.schema import Case
from windbid.models.day.auctions import closed_before, without_stand_in
from windbid.models.problem import Problem
from windbid.uncertainty.stages import Stage


def choose_actuals(
    problem: Problem,
    scenario: str | int | None,
    table: pd.DataFrame | Mapping[str, Any] | None,
    notes: list[str],
) -> tuple[dict[str, Floats], str]:
    """A path for every series, and where they come from."""
    if table is not None:
        if scenario is not None:
            raise InputError(Fault("actual", "give actual values or a scenario, not both"))
        return _checked(problem, table), "given values"
    if scenario is None and (measured := from_history(problem, notes)):
        return measured, "history"
    if scenario is None:
        scenario = int(problem.tree.probability.argmax()) + 1
        notes.append(
            "the case has no history to take actual values from, so its likeliest scenario stands in"
        )
    position, label = _find_scenario(problem, scenario)
    values = {name: problem.paths(name).at(np.array([position]))[0] for name in problem.tree.factor_of}
    return values, f"scenario {label}"


def from_history(problem: Problem, notes: list[str]) -> dict[str, Floats]:
    """What happened on the delivery day; empty if no series has a history."""
    from windbid.uncertainty.actuals import actual_values

    case = problem.case
    if not any(factor.generated for factor in problem.tree.factors) or problem.calendar.day is None:
        return {}
    unused = {key for spec in case.uncertainty.values() for key in spec.series} - set(problem.tree.factor_of)
    values = actual_values(
        case.uncertainty, problem.calendar, case.folder, series_limits(case), notes, unused
    )
    if values and (missing := [name for name in problem.tree.factor_of if name not in values]):
        notes.append(f"no history for {', '.join(missing)}: the expected value stands in for the actual one")
        values |= {name: problem.paths(name).mean(problem.tree.probability) for name in missing}
    return values


def _find_scenario(problem: Problem, scenario: str | int) -> tuple[int, str]:
    labels, text = problem.tree.node_labels(Stage.SETTLEMENT), str(scenario)
    if isinstance(scenario, str) and text in labels:
        return labels.index(text), text
    if text.isdecimal() and 1 <= int(text) <= len(labels):
        return int(text) - 1, labels[int(text) - 1]
    message = f"`{text}` is neither a label, such as `{labels[0]}`, nor a number from 1 to {len(labels)}"
    raise InputError(Fault("scenario", message))


def _checked(problem: Problem, table: pd.DataFrame | Mapping[str, Any]) -> dict[str, Floats]:
    periods, limits = problem.calendar.periods, series_limits(problem.case)
    values, faults = {}, []
    for name in problem.tree.factor_of:
        if name not in table:
            faults.append(
                Fault("actual", f"the series `{name}` is missing; {suggestion(name, map(str, table))}")
            )
            continue
        path = values[name] = pd.to_numeric(pd.Series(table[name]), errors="coerce").to_numpy(dtype=float)
        if path.shape != (periods,) or not np.isfinite(path).all():
            faults.append(Fault(f"actual.{name}", f"must hold a number for each of the {periods} periods"))
        elif (limit := limits.get(name)) and not limit.lower <= path.min() <= path.max() <= limit.upper:
            faults.append(
                Fault(f"actual.{name}", f"must lie within {limit.lower:g} to {limit.upper:g} ({limit.key})")
            )
    if faults:
        raise InputError(*faults)
    return values


def with_history(case: Case) -> set[str]:
    """The series whose past values a file holds."""
    return {key for spec in case.uncertainty.values() for key, one in spec.series.items() if one.has_history}


def measured_series(case: Case) -> dict[str, Stage]:
    """Output and demand with a history: they arrive period by period, even from the price's factor."""
    recorded = with_history(case)
    return {
        item.value: Stage.DELIVERY
        for _, item in case.inputs()
        if isinstance(item.value, str) and item.value in recorded and item.needed_by == Stage.DELIVERY
    }


def late_series(problem: Problem) -> dict[str, Stage]:
    """Those, and the series that nothing may see before settlement: late prices, and what is not in use."""
    case = problem.case
    inputs = without_stand_in(case, case.auctions()).inputs(problem.state.auction)
    timely = {item.value for _, item in inputs if isinstance(item.value, str) and not item.is_late}
    timely |= {x.price for x in closed_before(case, problem.state.auction) if isinstance(x.price, str)}
    return measured_series(case) | dict.fromkeys(problem.tree.factor_of.keys() - timely, Stage.SETTLEMENT)
