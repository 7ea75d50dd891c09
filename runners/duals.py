"""Shadow prices: what one more unit of each of a case's limits would add to the objective.

One key may bound several families of rows and columns, as `grid.export_mw` does the flow, the offer and the
reserve. So the model is built again with the key raised a little, and the change in each row, bound and cost
is weighted by its multiplier. By the envelope theorem the sum is the objective's derivative. The multipliers
come from the raised model, so that at a kink it is the gain from more, and not the loss from less.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.errors import Fault, InfeasibleError, InputError
from windbid.models.archive import resolved_document
from windbid.models.case.loading import from_document
from windbid.models.case.overrides import value_at, with_overrides
from windbid.models.case.schema import Schema
from windbid.models.formulation.model import Formulation, build
from windbid.models.formulation.size import estimate_size
from windbid.models.ledger import Decisions
from windbid.models.problem import Problem
from windbid.runners.solution import ShadowPrice, Solution
from windbid.runners.solvers.answer import TOLERANCE
from windbid.runners.solvers.choice import fits_one_model, most_columns, suits_size
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.stopping import Deadline

log = logging.getLogger(__name__)

# As a share of the portfolio's size: well above the solver's tolerance, and short of most next kinks.
_STEP = 1e-5
_NOISE = 1e-8
_LIMIT_ENDINGS = ("_mw", "_mwh", "_mw_per_hour", "max_cycles")
_NO_LIMITS = ("initial_", "awarded_", "step_", "bought_")


class _Optimum(NamedTuple):
    """An LP's solution. Multipliers are the profit gained as a row's or a column's active limit rises."""

    m: Formulation
    x: Floats
    rows: Floats
    columns: Floats
    live: PersistentHighs


def check_duals(problem: Problem) -> None:
    """Refuse, before it is solved, a problem whose shadow prices cannot be found."""
    if problem.market.offer == "exclusive":
        raise InputError(Fault("duals", "an exclusive group is no single model, so it has no shadow prices"))
    if not fits_one_model(size := estimate_size(problem)):
        message = f"need the whole model, and its {size.columns:,} columns are above {most_columns(size):,}"
        raise InputError(Fault("duals", f"{message}; keep fewer scenarios"))


def with_duals(solution: Solution, deadline: Deadline) -> Solution:
    """The solution with its limits' shadow prices, its whole-number decisions being held.

    If they cannot be found it comes back as it is, with a warning.
    """
    if solution.settlement.missed_limits:
        log.warning("there are no shadow prices, since a limit was missed")
        return solution
    problem, found = replace(solution.problem, is_strict=True), []
    base = None if deadline.passed else _optimum(build(problem), solution.decisions, deadline)
    if base is None:
        log.warning("there are no shadow prices, since the solver was stopped before it had them")
        return solution
    document = resolved_document(problem)
    for key in _limit_keys(base.m, document):
        if (values := _derivative(key, document, base, solution.decisions, deadline)) is None:
            reason = "the solver was stopped" if deadline.passed else "the case allows no more of it"
            log.warning("%s has no shadow price, since %s", key, reason)
            continue
        *by_period, whole_day = np.where(np.abs(values) < 1e-6 * problem.typical_price, 0.0, values).tolist()
        found += [ShadowPrice(key, t, value) for t, value in enumerate(by_period, problem.state.first_period)]
        found += [ShadowPrice(key, None, whole_day)] if whole_day else []
    return replace(solution, duals=tuple(found))


def _limit_keys(m: Formulation, document: dict[str, Any]) -> list[str]:
    """The case's limits in MW or MWh, and any other number that a constraint names."""
    named = [rule.keys for rule in m.constraints.values()] + [
        k for each in m.decisions.values() for k in each.bound_keys
    ]
    keys = [key for text in named for key in text.split(", ") if key.endswith(_LIMIT_ENDINGS)]
    for part in m.problem.parts():
        keys += _keys_below(part.label, value_at(document, part.label))
    keys = [key for key in dict.fromkeys(keys) if not key.rpartition(".")[2].startswith(_NO_LIMITS)]
    return [key for key in keys if _is_numeric(value_at(document, key))]


def _keys_below(path: str, node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        for key, value in node.items():
            is_limit = key.endswith(_LIMIT_ENDINGS)
            yield from [f"{path}.{key}"] if is_limit else _keys_below(f"{path}.{key}", value)
    elif isinstance(node, list):
        for number, entry in enumerate(node, start=1):
            if isinstance(entry, dict):
                yield from _keys_below(f"{path}.{entry.get('name', number)}", entry)


def _is_numeric(value: Any) -> bool:
    values = value if isinstance(value, list) else [value]
    return bool(values) and all(isinstance(each, int | float) and np.isfinite(each) for each in values)


def _derivative(
    key: str, document: dict[str, Any], base: _Optimum, decisions: Decisions, deadline: Deadline
) -> Floats | None:
    """By period, and last what belongs to no period. None if the key cannot be raised."""
    problem = base.m.problem
    step = _STEP * (1.0 if key.endswith("max_cycles") else problem.size_mw)

    def raised(by: float) -> Formulation:
        changed = with_overrides(document, {key: (np.array(value_at(document, key)) + by).tolist()}, [])
        return build(replace(problem, case=from_document(changed, Schema.of(problem.case))))

    try:
        near = raised(step)
        # The objective is concave in a limit, so a cap that is worth nothing now is worth nothing when
        # raised.
        is_cap = not key.rpartition(".")[2].startswith(("min_", "final_"))
        if is_cap and _is_alike(base.m, near) and np.abs(_change(base, near)).max() < _NOISE * step:
            return np.zeros(near.periods + 1)
        # A limit of zero may gain columns as it opens, so the change is measured between two raised models.
        further = raised(2 * step)
    except (InputError, InfeasibleError):
        return None
    optimum = _optimum(near, decisions, deadline, base)
    return None if optimum is None or not _is_alike(near, further) else _change(optimum, further) / step


def _is_alike(one: Formulation, other: Formulation) -> bool:
    return (len(one.lower), one.row_count) == (len(other.lower), other.row_count)


def _optimum(
    m: Formulation, decisions: Decisions, deadline: Deadline, like: _Optimum | None = None
) -> _Optimum | None:
    """Solve with the binaries held. A store's mode is held only where it would otherwise do both at once."""
    program = compile_program(m)
    is_cold = like is None or not _is_alike(m, like.m)
    live = PersistentHighs(
        program, deadline, {"solver": "ipm"} if is_cold and suits_size(estimate_size(m.problem)) else {}
    )
    taken = np.full(len(program.cost), np.nan)
    for name, family in program.columns.items():
        if name in decisions and decisions[name].values.shape == family.index.shape:
            taken[family.used] = decisions[name].values[family.free]
    held = np.flatnonzero(program.integer & ~np.isnan(taken))
    live.set_bounds(held, taken[held], taken[held])
    if like is not None and not is_cold:
        live.start_like(like.live)
    first, second, allowed = program.exclusions[:, :3].T
    if len(held) < program.integer.sum() and (x := live.solve(1e-6).x) is not None:
        held = np.flatnonzero(program.integer)
        live.set_bounds(held, x[held].round(), x[held].round())
    while True:
        modes = (taken[first] > taken[second])[live.excluded].astype(float)
        live.set_bounds(allowed[live.excluded], modes, modes)
        if (x := live.relax().x) is None:
            return None
        if not (both := (np.minimum(x[first], x[second]) > TOLERANCE) & ~live.excluded).any():
            break
        live.exclude(both)
    found, numbers, rows = live.highs.getSolution(), np.array(live.row_numbers), np.zeros(m.row_count)
    rows[numbers[numbers >= 0]] = np.array(found.row_dual)[numbers >= 0]
    columns = np.where(program.integer, 0.0, found.col_dual)
    columns[allowed] = 0.0
    money = -program.money_scale
    return _Optimum(
        m, x * program.scale, rows * money / program.row_scale, columns * money / program.scale, live
    )


def _change(optimum: _Optimum, other: Formulation) -> Floats:
    """How the Lagrangian at this optimum changes from its own model to the other, by period."""
    m, x = optimum.m, optimum.x
    (matrix, *limits), (new_matrix, *new_limits) = m.rows(), other.rows()
    (gains, earned), (new_gains, new_earned) = m.objective(), other.objective()
    by_row = _eased(optimum.rows, limits, new_limits) - optimum.rows * ((new_matrix - matrix) @ x)
    by_column = (
        _eased(optimum.columns, [m.lower, m.upper], [other.lower, other.upper]) + (new_gains - gains) * x
    )
    rows = _periods([rule.index for rule in m.constraints.values()], m.row_count, m.periods)
    columns = _periods([each.index for each in m.decisions.values()], len(x), m.periods)
    change = np.bincount(np.append(rows, columns), np.append(by_row, by_column), m.periods + 1).astype(float)
    change[-1] += new_earned - earned
    return change


def _eased(multipliers: Floats, limits: list[Floats], new_limits: list[Floats]) -> Floats:
    """A positive multiplier belongs to an upper limit, and a negative one to a lower."""
    old, new = (np.where(multipliers > 0, upper, lower) for lower, upper in (limits, new_limits))
    is_active = np.isfinite(old) & np.isfinite(new)
    return np.asarray(multipliers * np.subtract(new, old, out=np.zeros(len(old)), where=is_active))


def _periods(families: list[Indices], count: int, periods: int) -> Indices:
    """Each row's or column's period from 0, or `periods` if its family has no cell for each."""
    period = np.full(count, periods)
    for index in families:
        if index.shape[1] == periods:
            period[index[index >= 0]] = np.nonzero(index >= 0)[1]
    return period
