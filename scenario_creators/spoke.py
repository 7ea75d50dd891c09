"""An xhat spoke that finds feasible bids on trees of three stages and more."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.cylinders.xhatshufflelooper_bounder import XhatShuffleInnerBound

from windbid.arrays import Floats
from windbid.models.formulation.model import build
from windbid.models.formulation.pyomo_view import PyomoView
from windbid.models.problem import Problem
from windbid.uncertainty.stages import Stage


class CompletingSpoke(XhatShuffleInnerBound):  # type: ignore[misc]
    """Takes only the gate's decisions from the hub, and solves the later stages to fit them.

    mpi-sppy's own spoke takes each node's decisions from another scenario, and they hardly ever fit together.
    """

    def xhat_prep(self) -> None:
        super().xhat_prep()
        self._problem, self._layout = self.opt.options["windbid_tree"]()
        self._whole: _WholeTree | None = None

    def try_scenario_dict(self, xhat_scenario_dict: dict[str, str]) -> bool:
        scenarios, comm = self.opt.local_scenarios, self.cylinder_comm
        start, mean, chosen = 0, 0.0, []
        for name, model in scenarios.items():
            sizes = [len(node.nonant_vardata_list) for node in model._mpisppy_node_list]
            root = np.array(self.localnonants[start : start + sizes[0]])
            start, mean = start + sum(sizes), mean + model._mpisppy_probability * root
            chosen += [root] if name == xhat_scenario_dict["ROOT"] else []
        mean, chosen, values = comm.allreduce(mean), comm.allreduce(chosen), None
        if self.cylinder_rank == 0:
            self._whole = self._whole or _WholeTree(self._problem, self.opt.options["solver_name"])
            values = self._whole.completed(np.asarray(mean), chosen[0])
        if (values := comm.bcast(values)) is None:
            return False
        for name, model in scenarios.items():
            first = self._layout.members[int(name.removeprefix("scen"))][0]
            for node, stages in zip(model._mpisppy_node_list, self._layout.levels, strict=True):
                own = np.concatenate(
                    [values[stage][self._problem.tree.node[stage][first]] for stage in stages]
                )
                for variable, value in zip(node.nonant_vardata_list, own.tolist(), strict=True):
                    variable.set_value(value, skip_validation=True)
        return bool(super().try_scenario_dict(xhat_scenario_dict))


class _WholeTree:
    def __init__(self, problem: Problem, solver: str) -> None:
        self._m = build(problem)
        self._view = PyomoView(self._m)
        self._solver = pyo.SolverFactory(solver.removesuffix("_persistent"))
        self._gate = self._view.variables(Stage.GATE)
        self._is_binary = np.array([variable.is_binary() for variable in self._gate], dtype=bool)
        self._feasible: dict[bytes, bool] = {}

    def completed(self, mean: Floats, chosen: Floats) -> dict[Stage, list[Floats]] | None:
        """By stage and node, from the hub's mean; or where that cannot be met, from its binaries alone.

        One scenario's binaries stand in for rounded ones that break a rule. None if nothing new is found.
        """
        mean, chosen = mean[: len(self._gate)], chosen[: len(self._gate)]
        for binaries in (mean.round(), chosen.round()):
            for others in (mean, np.nan):
                gate = np.where(self._is_binary, binaries + 0.0, others)
                if (key := gate.tobytes()) not in self._feasible:
                    self._feasible[key] = self._solve(gate)
                    if self._feasible[key]:
                        return {stage: self._by_node(stage) for stage in Stage if stage < Stage.SETTLEMENT}
                elif self._feasible[key]:
                    return None
        return None

    def _solve(self, gate: Floats) -> bool:
        for variable, column, value in zip(self._gate, self._m.columns(Stage.GATE), gate, strict=True):
            least, most = float(self._m.lower[column]), float(self._m.upper[column])
            variable.bounds = (least, most) if np.isnan(value) else (min(max(float(value), least), most),) * 2
        results = self._solver.solve(self._view.model, load_solutions=False)
        if not pyo.check_optimal_termination(results):
            return False
        self._view.model.solutions.load_from(results)
        return True

    def _by_node(self, stage: Stage) -> list[Floats]:
        values = np.array([_value(variable) for variable in self._view.by_column])
        if stage == Stage.GATE:
            return [values[self._m.columns(stage)]]
        nodes = self._m.problem.tree.node_count(stage)
        indices = [each.index for each in self._m.decisions.values() if each.stage == stage]
        return [values[row[row >= 0]] for row in np.hstack([np.empty((nodes, 0), dtype=np.intp), *indices])]


def _value(variable: Any) -> float:
    """A variable that no row uses has none."""
    value = variable.value or 0.0
    return float(np.clip(round(value) if variable.is_binary() else value, variable.lb, variable.ub))
