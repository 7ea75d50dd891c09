"""An xhat spoke for the solver `windbid`, which rounds the hub's x̄ as `--method ph` does."""

import time
from typing import Any

import numpy as np
from mpisppy.cylinders.lagrangian_bounder import LagrangianOuterBound
from mpisppy.cylinders.xhatshufflelooper_bounder import XhatShuffleInnerBound

from windbid.runners.hedging.bundles import Bundles, Outline
from windbid.runners.hedging.rounding import Rounding, RoundingMaster
from windbid.runners.mpi.ranks import Ranks
from windbid.runners.solution import DEFAULT_GAP
from windbid.runners.stopping import Deadline

_POLL_SECONDS = 0.01
# So stiff a penalty keeps a bundle at x̄, which shows how far each binary is from what the rest needs.
_STIFFER = 30.0


class _Sleeping:
    """mpi-sppy's spokes spin while they wait, which takes the core from a hub that shares it."""

    def got_kill_signal(self) -> bool:
        time.sleep(_POLL_SECONDS)
        return bool(super().got_kill_signal())  # type: ignore[misc]


class SleepingLagrangian(_Sleeping, LagrangianOuterBound):  # type: ignore[misc]
    """mpi-sppy's Lagrangian spoke, which sleeps while it waits."""


class RoundingSpoke(_Sleeping, XhatShuffleInnerBound):  # type: ignore[misc]
    """The hub solves relaxations, so its decisions must be rounded before they can be tried."""

    def xhat_prep(self) -> None:
        super().xhat_prep()
        problem, layout = self.opt.options["windbid_tree"]()
        scenarios, ranks, deadline = self.opt.local_scenarios, Ranks(self.cylinder_comm), Deadline()
        outline = Outline.of(problem, layout, [int(name.removeprefix("scen")) for name in scenarios])
        self._bundles = Bundles([model._windbid for model in scenarios.values()], outline, ranks, deadline)
        master = None if ranks.rank else RoundingMaster(problem, layout, deadline)
        self._rounding, self._is_new = Rounding(self._bundles, master, DEFAULT_GAP["ph"]), False

    def update_nonants(self) -> bool:
        self._is_new = bool(super().update_nonants())
        return self._is_new

    def try_scenario_dict(self, xhat_scenario_dict: dict[str, Any]) -> bool:
        if not self._is_new:
            return False
        bundles, self._is_new = self._bundles, False
        mean = bundles.mean(np.array([model.read("x") for model in bundles.models]))
        bundles.map(lambda i: bundles.local[i].hedge(0 * mean[i], mean[i], _STIFFER * bundles.models[i].rho))
        if (followed := self._rounding.follow_near(mean)) is None:
            return False
        for model, values in zip(bundles.models, bundles.by_bundle(followed.shared), strict=True):
            model.write("x", values)
        # mpi-sppy tries the values that it has cached, and not those in the models.
        self.opt._save_nonants()
        return bool(super().try_scenario_dict(xhat_scenario_dict))
