"""mpi-sppy's PH, which spreads the bundles over ranks and reduces x̄ and W along the tree."""

import contextlib
import io
import sys
from importlib import import_module
from typing import Any

import numpy as np
import pyomo.core as pyo

from windbid.arrays import Floats
from windbid.errors import WindbidError
from windbid.models.formulation.bundles import Layout
from windbid.runners.mpi.ranks import Ranks


def usable_ranks(bundles: int, ranks: int) -> int:
    """mpi-sppy needs a bundle for each rank, and its split loses the last one for some counts."""
    return next(n for n in range(min(ranks, bundles), 0, -1) if int(n * (bundles / n)) == bundles)


class Consensus:
    """Arrays here are this rank's bundles × their shared variables.

    The bundles themselves are compiled into HiGHS, so mpi-sppy's models hold only the shared variables.
    """

    def __init__(self, layout: Layout, lengths: list[int], team: Ranks) -> None:
        self._layout, self._lengths = layout, lengths
        options = {
            "solver_name": "highs",
            "PHIterLimit": 0,
            "defaultPHrho": 1.0,
            "convthresh": 0.0,
            "verbose": False,
            "display_progress": False,
            "turn_off_names_check": True,
        }
        names = [str(member) for member in range(len(layout))]
        with contextlib.redirect_stdout(io.StringIO()):
            _import_mpisppy(team)
            self._ph: Any = import_module("mpisppy.opt.ph").PH(
                options, names, self._shell, all_nodenames=layout.node_names, mpicomm=_communicator(team)
            )
        self._ph.attach_Ws_and_prox()
        self.members = [int(name) for name in self._ph.local_scenarios]
        models = self._ph.local_scenarios.values()
        self._cells = {"x": [x for model in models for x in model._mpisppy_data.nonant_indices.values()]}
        for name in ("xbars", "W", "rho"):
            self._cells[name] = [
                getattr(model._mpisppy_model, name)[key]
                for model in models
                for key in model._mpisppy_data.nonant_indices
            ]
        mass = sum(team.each(lambda: float(layout.probability[self.members].sum())))
        if abs(mass - 1) > 1e-9:
            raise WindbidError(f"the ranks' bundles have a probability of {mass:g}, not 1")

    def step(self, x: Floats, prices: Floats, rho: Floats) -> tuple[Floats, Floats]:
        """The new x̄ and W."""
        self._put("x", x)
        self._ph.Compute_Xbar()
        self._put("W", prices)
        self._put("rho", rho)
        self._ph.Update_W(verbose=False)
        return self._get("xbars"), self._get("W")

    def _put(self, name: str, values: Floats) -> None:
        for cell, value in zip(self._cells[name], values.ravel().tolist(), strict=True):
            cell._value = value

    def _get(self, name: str) -> Floats:
        return np.array([cell._value for cell in self._cells[name]]).reshape(len(self.members), -1)

    def _shell(self, name: str) -> Any:
        model = pyo.ConcreteModel()
        model.cost = pyo.Objective(expr=0.0)
        model._mpisppy_probability = float(self._layout.probability[int(name)])
        model._mpisppy_node_list = []
        scenario_node = import_module("mpisppy.scenario_tree").ScenarioNode
        for depth, node in enumerate(self._layout.nodes(int(name))):
            shared = pyo.Var(range(self._lengths[depth]))
            model.add_component(f"shared_{depth}", shared)
            model._mpisppy_node_list.append(
                scenario_node(node.name, node.probability, depth + 1, 0.0, list(shared.values()), model)
            )
        return model


def _import_mpisppy(team: Ranks) -> None:
    """Importing it starts MPI. One process hides mpi4py, so that it takes its own stand-in instead."""
    hidden = team.comm is None and "mpi4py.MPI" not in sys.modules
    if hidden:
        sys.modules["mpi4py.MPI"] = None  # type: ignore[assignment]
    try:
        has_mpi = import_module("mpisppy").haveMPI
    finally:
        if hidden:
            del sys.modules["mpi4py.MPI"]
    if team.size > 1 and not has_mpi:
        raise WindbidError("mpi-sppy was loaded without MPI; import mpi4py.MPI before the first solve")


def _communicator(team: Ranks) -> Any:
    mpi = import_module("mpisppy.MPI")
    return team.comm if team.size > 1 else mpi.COMM_SELF if mpi.haveMPI else mpi.COMM_WORLD
