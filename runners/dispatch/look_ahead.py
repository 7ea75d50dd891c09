"""Dispatch any plant by its own model, solved again in each period on conditioned paths of the weather."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InfeasibleError
from windbid.models.day.state import State, Step
from windbid.models.day.stores import real_time_stores
from windbid.models.formulation.model import Formulation, build
from windbid.models.ledger import DecisionValues
from windbid.models.part import Part
from windbid.models.problem import Problem
from windbid.runners.dispatch.dispatcher import Setpoints
from windbid.runners.dispatch.outlook import Outlook
from windbid.runners.dispatch.rebuilding import Rebuilder
from windbid.runners.dispatch.warm_program import WarmProgram, gap_for
from windbid.runners.solvers.choice import solve_program
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.infeasibility import explain_infeasible
from windbid.runners.solvers.matrix import Program, compile_program
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage

_LENIENT = {"primal_feasibility_tolerance": 1e-5, "mip_feasibility_tolerance": 1e-5}
# Periods that are over stay in the warm program as fixed columns. So often it is made anew without them.
_PERIODS_A_PROGRAM = 24
# Times the price of a miss: above that of reserve, so that no activation is met by planned imbalance.
_SETPOINT_WEIGHT = 100.0


class LookAhead:
    """The `Dispatcher` of every plant. The paths share the decisions of the present period, and no later."""

    def __init__(self, problem: Problem, outlook: Outlook, sees: Stage) -> None:
        """In each period it `sees` that period's actual values of the series up to this stage."""
        self._problem, self._outlook, self._sees_settlement = problem, outlook, sees == Stage.SETTLEMENT
        self._warm: WarmProgram | None = None
        self._rebuilder: Rebuilder | None = None
        self._made_at = 0
        self._steered: dict[str, None] = {}
        self._latest: tuple[int, Program, Floats, Floats] | None = None
        """The last solve: the periods that it knew, its program, its answer and its paths' probabilities."""

    def _seeing(self, state: State, known: int, taken_periods: int) -> Problem:
        taken = {**past_decisions(state, taken_periods), **self._problem.state.taken}
        tree = self._outlook.tree(known, known * self._sees_settlement)
        return replace(self._problem, tree=tree, state=replace(state, taken=taken))

    def _program(self, state: State, known: int, setpoints: Setpoints) -> Program:
        problem = self._seeing(state, known, self._made_at)
        self._rebuilder = self._rebuilder or Rebuilder(problem)
        m = self._rebuilder.build(problem)
        follow_setpoints(m, known - 1, setpoints, self._steered)
        program, periods = compile_program(m), slice(self._made_at, state.delivered_periods)
        for name, values in state.dispatched.items():
            if (family := program.columns.get(name)) and family.reported and values.shape[1] == m.periods:
                index = family.index[:, periods]
                columns, past = (
                    index[index >= 0],
                    np.broadcast_to(values[:, periods], index.shape)[index >= 0],
                )
                program.lower[columns] = program.upper[columns] = past / program.scale[columns]
        return program

    def _solve(self, state: State, known: int, setpoints: Setpoints) -> None:
        now = state.delivered_periods
        self._steered |= dict.fromkeys(setpoints)
        if not (
            self._warm
            and now - self._made_at < _PERIODS_A_PROGRAM
            and self._warm.becomes(self._program(state, known, setpoints))
        ):
            self._made_at, self._rebuilder = now, None
            self._warm = WarmProgram(self._program(state, known, setpoints))
        program, periods = self._warm.program, self._problem.calendar.periods
        for family in program.columns.values() if known > now else ():
            if family.reported and family.stage == Stage.DELIVERY and family.index.shape[1] == periods:
                columns = family.index[:, now][family.index[:, now] >= 0]
                self._warm.tie(columns[1:], columns[:-1])
        x = self._warm.solve().x
        if x is None:
            self._warm = None
            program, x = solve_afresh(self._seeing(state, known, now), known, setpoints)
        self._latest = known, program, x, self._outlook.path_probability

    def decide(self, state: State, setpoints: Setpoints) -> dict[str, Floats]:
        self._solve(state, state.delivered_periods + 1, setpoints)
        return {name: each.values[:1] for name, each in self._decisions().items()}

    def _decisions(self) -> dict[str, DecisionValues]:
        assert self._latest is not None
        return with_levels_of_stores(self._latest[1], self._latest[2])

    def plan(self, state: State) -> dict[str, Floats]:
        if self._latest is None or self._latest[0] != state.delivered_periods:
            self._solve(state, state.delivered_periods, {})
        assert self._latest is not None
        return mean_plan(self._decisions(), self._latest[3], state.delivered_periods)

    def energy_values(self, state: State) -> dict[str, Floats]:
        self.plan(state)
        assert self._latest is not None
        _, program, x, _ = self._latest
        warm, values = self._warm or WarmProgram(program), {}
        for asset, store in real_time_stores(self._problem):
            if rule := program.rows.get(f"{asset.label}.{store.balance_name}"):
                slopes = warm.slopes(x, [rows[rows >= 0] for rows in rule.index.T], 0.01)
                unit_mwh = program.scale[program.columns[f"{asset.label}.{store.level_name}"].used].max(
                    initial=0
                )
                values[asset.label] = slopes * program.money_scale / (unit_mwh or 1.0)
        return values


class _Setpoint(Part):
    KIND: ClassVar[str] = "setpoint"


def follow_setpoints(m: Formulation, t: int, setpoints: Setpoints, labels: Collection[str]) -> None:
    """Make it dear to leave the setpoints in period t. Each of `labels` gets its rows, so the shape stays."""
    m.part, reach = _Setpoint(), 4 * m.problem.size_mw
    for label in labels:
        base = m.injected.get(label, m.zero) - sum(
            (x.activated_mw for x in m.holdings if x.asset.label == label), m.zero
        )
        least, most = np.clip(setpoints.get(label, (-reach, reach)), -reach, reach)
        over, under = (
            m.variable(f"{label}.{side}_mw", Stage.GATE, 0.0, 2 * reach, shape=(1, 1), reported=False)
            for side in ("over", "under")
        )
        m.require(label, (base[:1, [max(t, 0)]].placed_at(Stage.GATE) - over + under).between(least, most))
        m.bonuses.append((over + under) * (-_SETPOINT_WEIGHT * m.problem.miss_price * m.period_hours))


def past_decisions(state: State, periods: int) -> dict[str, Floats]:
    """Those of delivery in that many periods, and NaN in the later ones."""
    return {
        name: np.where(np.arange(values.shape[1]) < periods, values, np.nan)
        for name, values in state.dispatched.items()
        if name not in state.taken
    }


def solve_afresh(
    problem: Problem, known: int, setpoints: Setpoints | None = None, *, explain: bool = True
) -> tuple[Program, Floats]:
    """With no warm start. In the first `known` periods nothing tells the scenarios apart."""
    try:
        m = build(problem, shared_periods=known)
        follow_setpoints(m, known - 1, setpoints or {}, setpoints or ())
        program = compile_program(m)
        x = solve_program(program, gap_for(program), prove=False).x
        if x is None:
            # Earlier periods were decided only to a tolerance, so together they may just miss a limit.
            x = PersistentHighs(program, Deadline(), _LENIENT).solve(gap_for(program)).x
        if x is None:
            raise explain_infeasible(problem, program) if explain else InfeasibleError("no decisions fit")
    except InfeasibleError as error:
        when = f"in period {known + problem.calendar.skipped}"
        when = when if problem.state.step == Step.DELIVERY else "once the auction's prices are known"
        raise InfeasibleError(f"the day cannot go on {when}: {error}") from None
    return program, x


def with_levels_of_stores(program: Program, x: Floats) -> dict[str, DecisionValues]:
    """The reported decisions and the stores' levels. With those taken too, the past leaves the model."""
    return program.decisions(x, [store.storage.level for store in program.stores if store.storage])


def mean_plan(
    decisions: Mapping[str, DecisionValues], probability: Floats, periods: int
) -> dict[str, Floats]:
    """The decisions that all paths share in that many periods, and their mean in the later ones."""
    plan = {}
    for name, each in decisions.items():
        values = each.values[:1]
        if each.stage == Stage.DELIVERY and len(each.values) == len(probability):
            values = np.where(np.arange(values.shape[1]) < periods, values, probability @ each.values)
        plan[name] = values
    return plan
