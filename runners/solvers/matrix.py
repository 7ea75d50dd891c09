"""A formulation compiled once into scaled sparse matrices."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from windbid.arrays import Floats, Indices, Mask
from windbid.models.formulation.families import Decision, Exclusion, Unit
from windbid.models.formulation.model import Formulation
from windbid.models.ledger import DecisionValues
from windbid.models.problem import Problem
from windbid.runners.solvers.answer import TOLERANCE
from windbid.uncertainty.stages import Stage

# Every portfolio is solved as one of this size at this price, so that HiGHS's absolute tolerances
# mean the same for 5 kW and 5 GW, in any currency.
SCALED_SIZE = 30.0
SCALED_PRICE = 40.0


@dataclass(frozen=True, eq=False)
class Rows:
    """Where a rule's constraints lie in the program."""

    keys: str
    index: Indices
    """Each cell's row, or -1 where there is none."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost · x + offset, which is −profit / money_scale."""

    matrix: sparse.csr_array
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    integer: Mask
    """Binaries, except those of exclusions."""
    lazy: Mask
    """Rows that may wait until they are broken, except those of exclusions."""
    exclusions: Indices
    """One row each: the two columns, their binary, and its two rows."""
    squares: Indices
    """One row each: a column, and another that is at least its square."""
    square_leverage: float
    """How many times its own cost a square can add to the cost, through CVaR."""
    stores: tuple[Exclusion, ...]
    scale: Floats
    """What one unit of each column is in MW, MWh or money."""
    row_scale: Floats
    money_scale: float
    columns: Mapping[str, Decision]
    rows: Mapping[str, Rows]

    def profit(self, scaled_cost: float) -> float:
        return -scaled_cost * self.money_scale

    def with_cost(self, cost: Floats | float) -> "Program":
        return replace(self, cost=np.zeros(len(self.cost)) + cost, offset=0.0)

    def overlapping(self, x: Floats) -> Mask:
        """For each exclusion, whether x has both columns above zero: it charges and discharges at once."""
        return np.asarray(x[self.exclusions[:, :2]].min(axis=1) > TOLERANCE)

    def stage_columns(self, stage: Stage, node: int = 0) -> Indices:
        """The columns of one node, in the order of Formulation.columns."""
        cells = [
            c.index if stage == Stage.GATE else c.index[node]
            for c in self.columns.values()
            if c.stage == stage
        ]
        index = np.concatenate([np.empty(0, np.intp), *(each.ravel() for each in cells)])
        return index[index >= 0]

    def stage_names(self, stage: Stage) -> list[str]:
        """The names of one node's columns, such as `day_ahead.sold_mw[1,5]`, which checkpoints store."""
        return [
            f"{name}[{row},{period}]"
            for name, family in self.columns.items()
            if family.stage == stage
            for row, period in (
                np.argwhere(family.free if stage == Stage.GATE else family.free[:1]) + 1
            ).tolist()
        ]

    @cached_property
    def exclusion_periods(self) -> Indices:
        """For each exclusion, a number that it shares with those of the same store and period."""
        period, count = np.zeros(len(self.cost) + 1, dtype=np.intp), 0
        for store in self.stores:
            index = self.columns[store.first].index
            period[index], count = count + np.arange(index.shape[1]), count + index.shape[1]
        return period[self.exclusions[:, 0]]

    def rounding_strain(self, x: Floats, binaries: Indices) -> Floats:
        """How far the rows would be broken by moving one binary to 0 (first row) or to 1 (second).

        A relaxed value says little: a battery mode of 0.3 is free to become 1 if nothing is discharged.
        """
        entries = self.matrix[:, binaries].tocoo()
        activity, strain = (self.matrix @ x)[entries.row], np.zeros((2, len(binaries)))
        for target in (0, 1):
            moved = activity + entries.data * (target - x[binaries])[entries.col]
            excess = np.maximum(self.row_lower[entries.row] - moved, moved - self.row_upper[entries.row])
            strain[target] = np.bincount(entries.col, np.maximum(excess, 0), len(binaries))
        return strain

    def decisions(self, x: Floats, also: Collection[str] = ()) -> dict[str, DecisionValues]:
        """Those that are reported, and any others that are named."""
        x = np.clip(np.where(self.integer, x.round(), x), self.lower, self.upper)
        # An interior point only nears its bounds.
        for bound in (self.lower, self.upper):
            x = np.where(np.abs(x - bound) < 1e-7, bound, x)
        values = np.append(x * self.scale, 0.0)
        return {
            name: DecisionValues(c.stage, np.where(c.index >= 0, values[c.index], c.lower) + 0.0)
            for name, c in self.columns.items()
            if c.reported or name in also
        }


def unit_scales(problem: Problem) -> dict[Unit, float]:
    """What one scaled unit of each kind of column is, in MW or money."""
    power = problem.size_mw / SCALED_SIZE
    money = power * problem.calendar.period_hours * problem.typical_price / SCALED_PRICE
    return {"mw": power, "mw_squared": power**2, "money": money, "share": 1.0, "binary": 1.0}


def compile_program(m: Formulation) -> Program:
    """The formulation as a minimisation, with its columns and rows scaled to a standard portfolio."""
    scales = unit_scales(m.problem)
    (matrix, row_lower, row_upper), (gains, earned) = m.rows(), m.objective()
    scale, integer = np.ones(len(gains)), np.zeros(len(gains), dtype=bool)
    for each in m.decisions.values():
        scale[each.used], integer[each.used] = scales[each.unit], each.unit == "binary"
    row_scale = _row_scales(matrix, m, scales)
    matrix.data *= scale[matrix.indices] / np.repeat(row_scale, np.diff(matrix.indptr))

    lazy = np.zeros(m.row_count + 1, dtype=bool)
    for rule in m.constraints.values():
        lazy[rule.index] = rule.lazy
    columns, rows = m.decisions, {name: Rows(rule.keys, rule.index) for name, rule in m.constraints.items()}
    exclusions = _table(
        5,
        [
            [columns[name].index for name in (each.first, each.second, each.first_allowed)]
            + [rows[name].index for name in each.rules]
            for each in m.exclusions
        ],
    )
    integer[exclusions[:, 2]] = lazy[exclusions[:, 3:]] = False
    lower, upper = m.lower / scale, m.upper / scale
    for store in m.exclusions:
        # Where both sides are already taken, the mode has nothing left to decide.
        past = ~(columns[store.first].free | columns[store.second].free)
        modes = columns[store.first_allowed].index[past & columns[store.first_allowed].free]
        integer[modes], upper[modes] = False, 0.0
        for index in (rows[name].index[past] for name in store.rules):
            row_lower[index[index >= 0]], row_upper[index[index >= 0]] = -np.inf, np.inf
    return Program(
        matrix=matrix,
        cost=-gains * scale / scales["money"],
        offset=-earned / scales["money"],
        lower=lower,
        upper=upper,
        row_lower=row_lower / row_scale,
        row_upper=row_upper / row_scale,
        integer=integer,
        lazy=lazy[:-1],
        exclusions=exclusions,
        squares=_table(2, [[columns[each.base].index, columns[each.square].index] for each in m.squares]),
        square_leverage=1 + m.problem.case.risk.weight / (1 - m.problem.case.risk.confidence),
        stores=tuple(m.exclusions),
        scale=scale,
        row_scale=row_scale,
        money_scale=scales["money"],
        columns=columns,
        rows=rows,
    )


def _row_scales(matrix: sparse.csr_array, m: Formulation, scales: Mapping[Unit, float]) -> Floats:
    """Put each row in the scaled unit of its money or else its power; pure numbers need nothing."""
    row_scale, sizes = np.ones(matrix.shape[0]), abs(matrix)
    unit: Unit
    for unit in ("mw", "money"):
        of_unit = np.zeros(matrix.shape[1])
        for family in m.decisions.values():
            of_unit[family.used] = family.unit == unit
        row_scale[sizes @ of_unit > 0] = scales[unit]
    return row_scale


def _table(width: int, families: list[list[Indices]]) -> Indices:
    """One row for each cell in which all of a family's members exist."""
    tables = [np.stack(members, axis=-1).reshape(-1, width) for members in families]
    table = np.concatenate([np.empty((0, width), dtype=np.intp), *tables])
    return table[(table >= 0).all(axis=1)]
