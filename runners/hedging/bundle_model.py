"""A bundle as mpi-sppy sees it: a light Pyomo model of its shared variables, tied to the bundle's arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from windbid.arrays import Floats
from windbid.models.formulation.bundles import Node
from windbid.models.formulation.model import Formulation
from windbid.models.formulation.penalties import penalties
from windbid.runners.hedging.interior_subproblem import InteriorBundle
from windbid.runners.hedging.subproblem import SimplexBundle, Subproblem
from windbid.runners.solvers.answer import Answer
from windbid.runners.solvers.choice import takes_interior_point
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage

# Warm starts keep the simplex method ahead on more storage than in a single solve.
_FEWEST_STORED_CELLS = 2000


class BundleModel:
    """`model` is in MW and money, as an extension expects. The arrays here are scaled, as `subproblem` is."""

    def __init__(
        self,
        m: Formulation,
        nodes: Sequence[Node],
        probability: float,
        deadline: Deadline,
        settings: SolverSettings,
        gap: float,
    ) -> None:
        """`m` holds one node of each stage that `nodes` share. `gap` is the one that hedging is to reach."""
        self.program = program = compile_program(m)
        stages = [stage for node in nodes for stage in node.stages]
        shared = np.concatenate([program.stage_columns(stage) for stage in stages])
        self.subproblem: Subproblem = (
            InteriorBundle(program, shared, deadline, settings, gap)
            if takes_interior_point(program, settings, _FEWEST_STORED_CELLS)
            else SimplexBundle(program, shared, deadline, settings.highs)
        )
        scale, money = program.scale[shared], program.money_scale
        self._units = {"x": scale, "xbars": scale, "W": money / scale, "rho": money / scale**2}
        self.rho: Floats = np.concatenate([penalties(m, stage) for stage in stages]) / self._units["rho"]
        """The penalty to start with."""
        self.held = np.full(len(shared), np.nan)
        """Values at which our own search holds shared variables, beside those that an extension has fixed."""
        self.cost = np.inf
        """Of the last solve, with W · x but without the penalty; infinite if it found nothing."""
        self.bound = -np.inf
        """What the last solve proved of that cost: nothing, if it had a penalty."""
        self.bound_alone = -np.inf
        """The same, if the last solve had no W and nothing fixed either."""
        self.is_infeasible = False
        """Whether the last solve found no solution, though nothing was fixed."""
        self.is_crowded = False
        """Whether to free the solver's memory after each solve."""
        self._gap, self._is_fixed, self._cells = gap, False, dict[str, list[Any]]()
        self.model = self._light_model(nodes, probability)

    def _light_model(self, nodes: Sequence[Node], probability: float) -> Any:
        from mpisppy.scenario_tree import ScenarioNode

        model = pyo.ConcreteModel()
        model.total_cost = pyo.Var(initialize=0.0)
        model.cost = pyo.Objective(expr=model.total_cost)
        model._windbid, model._mpisppy_probability, model._mpisppy_node_list = self, probability, []
        self._cells["x"] = []
        for depth, node in enumerate(nodes, start=1):
            shared = [each for stage in node.stages for each in self._declare(model, stage)]
            cost, parent = (model.total_cost, None) if depth == 1 else (0.0, nodes[depth - 2].name)
            model._mpisppy_node_list.append(
                ScenarioNode(node.name, node.probability, depth, cost, shared, model, parent_name=parent)
            )
            self._cells["x"] += shared
        self.write("x", np.clip(0.0, self.subproblem.lower, self.subproblem.upper))
        return model

    def _declare(self, model: Any, stage: Stage) -> list[Any]:
        """The stage's variables, named and indexed as in the full Pyomo model."""
        declared = []
        for name, family in self.program.columns.items():
            if family.stage == stage and family.free.any():
                cells = list(map(tuple, (np.argwhere(family.free) + 1).tolist()))
                variable = pyo.Var(cells, domain=pyo.Binary if family.unit == "binary" else pyo.Reals)
                model.add_component(name, variable)
                limits = zip(
                    family.lower[family.free].tolist(), family.upper[family.free].tolist(), strict=True
                )
                for each, (least, most) in zip(variable.values(), limits, strict=True):
                    each._lb, each._ub = least, most
                declared += variable.values()
        return declared

    @property
    def variables(self) -> list[Any]:
        """Pyomo's shared variables, in the order of the arrays."""
        return self._cells["x"]

    def read(self, name: str) -> Floats:
        """`x`, or one of mpi-sppy's parameters: `W`, `xbars` or `rho`."""
        values = np.array([cell._value for cell in self._cells_of(name)], dtype=float)
        return np.asarray(values / self._units[name])

    def write(self, name: str, values: Floats) -> None:
        for cell, value in zip(self._cells_of(name), (values * self._units[name]).tolist(), strict=True):
            cell._value = value

    def in_money(self, name: str, values: Floats) -> Floats:
        """Scaled values of that parameter, in MW and money."""
        return np.asarray(values * self._units[name])

    def _cells_of(self, name: str) -> list[Any]:
        if name not in self._cells:
            parameter = getattr(self.model._mpisppy_model, name)
            self._cells[name] = [parameter[key] for key in self.model._mpisppy_data.nonant_indices]
        return self._cells[name]

    def solve(self) -> Answer:
        """What mpi-sppy has set up: the relaxation with its W, its penalty and its fixed variables.

        If every shared variable is fixed, that is a trial of them, and the rest gets whole numbers.
        """
        terms, bundle, zero = self.model._mpisppy_model, self.subproblem, np.zeros(len(self.held))
        is_fixed = np.array([variable.fixed for variable in self.variables], dtype=bool)
        fixed = np.where(is_fixed, self.read("x"), self.held) if is_fixed.any() else self.held
        has_multipliers = hasattr(terms, "W_on") and terms.W_on.value
        multipliers = self.read("W") if has_multipliers else zero
        if is_fixed.all() and not has_multipliers:
            answer = bundle.follow(fixed, self._gap / 20)
            self.cost = answer.cost
        else:
            self._fix(fixed)
            pull = (self.read("xbars"), self.read("rho")) if self.has_penalty else (zero, zero)
            answer = bundle.hedge(multipliers, *pull)
            cost = self.program.cost @ bundle.x + multipliers @ bundle.x[bundle.shared] + self.program.offset
            self.cost = np.inf if answer.x is None else float(cost)
        self.bound = -np.inf if self.has_penalty else answer.bound
        is_free = bool(np.isnan(fixed).all())
        self.bound_alone = self.bound if is_free and not multipliers.any() else -np.inf
        self.is_infeasible = answer.status == "infeasible" and is_free
        if answer.x is not None:
            self._found = answer.x[bundle.shared], self.cost - multipliers @ answer.x[bundle.shared]
        self.rest()
        return answer

    @property
    def has_penalty(self) -> bool:
        terms = self.model._mpisppy_model
        return hasattr(terms, "ProxExpr") and bool(terms.prox_on.value)

    def load(self) -> None:
        """Put the last solution into the Pyomo model."""
        shared, cost = self._found
        self.write("x", shared)
        self.model.total_cost._value = float(cost) * self.program.money_scale

    def release(self) -> None:
        """Free the shared variables until the next `solve`, as a bound needs."""
        self._fix(np.full(len(self.held), np.nan))

    def _fix(self, values: Floats) -> None:
        if (is_fixed := not np.isnan(values).all()) or self._is_fixed:
            self.subproblem.fix(values)
        self._is_fixed = is_fixed

    def rest(self) -> None:
        if self.is_crowded:
            self.subproblem.sleep()
