"""Whether a model's decisions in one period of delivery limit those of another."""

import numpy as np

from windbid.models.formulation.model import build
from windbid.models.problem import Problem
from windbid.uncertainty.stages import Stage


def links_periods(problem: Problem) -> bool:
    """True if a constraint holds delivery decisions of different periods, as a store's level or CVaR does.

    A day must then be run one period at a time, or early decisions would see later weather. Give the
    problem as it stands at delivery, since some parts have more to decide then.
    An asset may also say so itself.
    """
    if any(asset.links_periods for asset in problem.case.assets()):
        return True
    m = build(problem, problem.tree.subtree(np.array([0])))
    period = np.full(len(m.lower), np.nan)
    for each in m.decisions.values():
        # A contract times its energy during the day, by variables that all scenarios share.
        if each.stage >= Stage.DELIVERY or (each.reported and problem.gate_closed):
            # A variable for the whole day, such as a peak, belongs to no one period.
            period[each.used] = np.nonzero(each.free)[1] if each.index.shape[1] == m.periods else -1
    for family in m.constraints.values():
        held = np.where(family.coefficients != 0, period[family.columns], np.nan)
        if held.size and (np.fmax.reduce(held, axis=1) > np.fmin.reduce(held, axis=1)).any():
            return True
    return False
