"""mpi-sppy's own PH loop on our bundles, with our search as its first extension.

Import this only after `start_mpisppy`.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.core as pyo
from mpisppy import MPI
from mpisppy.extensions.extension import Extension, MultiExtension
from mpisppy.opt.ph import PH

from windbid.errors import WindbidError
from windbid.runners.decomposition.portion import Infeasible
from windbid.runners.hedging import pyomo_plugin
from windbid.runners.hedging.bundles import Bundles
from windbid.runners.hedging.iterate import Iterate
from windbid.runners.hedging.search import Search
from windbid.runners.stopping import Stopped


class _Finished(Exception):
    """The search needs no further iteration."""


class ArrayPH(PH):  # type: ignore[misc]
    """PH for bundles whose solver reads W and the penalty from their parameters."""

    bundles: Bundles

    def attach_PH_to_objective(self, *_: Any, **__: Any) -> None:
        """The terms would take long to write out, and nothing would read them."""

    def _prox_is_quadratic(self) -> bool:
        """Otherwise mpi-sppy would blame a stop or an error in its first iteration on the penalty."""
        return False

    def solve_loop(self, **options: Any) -> None:
        """An error or the deadline on one rank ends the loop on all, and an infeasible bundle is no error."""
        ranks, solve_loop = self.bundles.ranks, super().solve_loop
        ranks.local(lambda: solve_loop(**options | {"gripe": False}))
        if ranks.any(self.bundles.deadline.passed):
            raise Stopped
        ranks.local(self._require_feasible)

    def _require_feasible(self) -> None:
        for member, bundle in zip(self.bundles.outline.members, self.bundles.models, strict=True):
            if bundle.is_infeasible:
                raise Infeasible(member)


class SearchExtension(Extension):  # type: ignore[misc]
    """Once mpi-sppy has the new x̄ and W, the search sees them, and says which to solve from next.

    That is the same iterate with an adapted ρ, except after a dive, when it goes back to the relaxation's.
    """

    def __init__(self, ph: ArrayPH) -> None:
        super().__init__(ph)
        self._search: Search = ph.options["windbid_search"]
        self._saved: Iterate | None = ph.options["windbid_saved"]
        self._bundles, self._steps = self._search.bundles, self._search.steps(self._saved)

    def pre_iter0(self) -> None:
        for bundle in self._bundles.models:
            bundle.model._mpisppy_model.ProxExpr = pyo.Expression(expr=0.0)
        self._write(next(self._steps))
        if self._saved is not None:
            self.opt.reenable_W_and_prox()

    def miditer(self) -> None:
        models = self._bundles.models
        estimate = float(self._bundles.expected([bundle.cost for bundle in models]))
        multipliers, mean, rho = (
            np.array([each.read(name) for each in models]) for name in ("W", "xbars", "rho")
        )
        if self._bundles.ranks.any(not np.allclose(rho, self._written_rho, 1e-9, 0)):
            self._search.adapts_rho = False
        try:
            self._write(
                self._steps.send(Iterate(multipliers, mean, rho, estimate) if estimate < np.inf else None)
            )
        except StopIteration:
            raise _Finished from None

    def _write(self, iterate: Iterate) -> None:
        self._written_rho = iterate.rho
        for name, rows in (("W", iterate.multipliers), ("xbars", iterate.mean), ("rho", iterate.rho)):
            for bundle, row in zip(self._bundles.models, rows, strict=True):
                bundle.write(name, row)


def run_ph(search: Search, saved: Iterate | None, extensions: Sequence[type]) -> None:
    """Collective: iterate until the search ends, the deadline passes or an extension stops the loop."""
    bundles, outline, ranks = search.bundles, search.bundles.outline, search.ranks
    models = {
        f"scen{member}": each.model for member, each in zip(outline.members, bundles.models, strict=True)
    }
    for name, model in models.items():
        model.name = name
    options = {
        "solver_name": pyomo_plugin.NAME,
        "PHIterLimit": 10**9,
        "defaultPHrho": 1.0,
        "convthresh": 0.0,
        "verbose": False,
        "display_progress": False,
        "turn_off_names_check": True,
        "windbid_search": search,
        "windbid_saved": saved,
    }
    try:
        ph = ArrayPH(
            options,
            [f"scen{member}" for member in range(outline.bundle_count)],
            models.__getitem__,
            all_nodenames=outline.node_names,
            mpicomm=ranks.comm if ranks.size > 1 else MPI.COMM_SELF if MPI.haveMPI else MPI.COMM_WORLD,
            extensions=MultiExtension,
            extension_kwargs={"ext_classes": [SearchExtension, *extensions]},
        )
    except KeyError as error:
        if not extensions:
            raise
        message = (
            f"an extension needs the option {error} of mpi-sppy; set it in a subclass, before its __init__"
        )
        ranks.refuse(WindbidError(message))
    ph.bundles = bundles
    with suppress(_Finished, Stopped):
        ph.ph_main(finalize=False)
    ph.extobject.post_everything()
