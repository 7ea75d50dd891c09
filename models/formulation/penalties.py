"""Progressive hedging's penalty ρ for each shared variable, derived from prices and sizes."""

import numpy as np

from windbid.arrays import Floats
from windbid.models.formulation.families import Decision
from windbid.models.formulation.model import Formulation
from windbid.uncertainty.stages import Stage

# Disagreeing by a variable's whole range costs this share of the price, at the margin.
_STIFFNESS = 0.25


def penalties(m: Formulation, stage: Stage) -> Floats:
    """In money per unit squared, for a model that holds one node of the stage."""
    families = [_penalty(m, each) for each in m.decisions.values() if each.stage == stage]
    return np.concatenate([np.empty(0), *families])


def _penalty(m: Formulation, decision: Decision) -> Floats:
    problem = m.problem
    price = _STIFFNESS * problem.typical_price * m.period_hours
    count = len(decision.used)
    if decision.unit == "money":
        # A risk measure's threshold changes its marginal cost by about its weight in the objective, over a
        # tenth of the day's turnover.
        weight = float(np.abs(m.objective()[0][decision.used]).max(initial=0)) or 1.0
        turnover = problem.typical_price * m.period_hours * m.periods * problem.size_mw
        return np.full(count, 10 * weight / turnover)
    if decision.unit == "mw":
        span = (decision.upper - decision.lower)[decision.free]
        return price / np.clip(span, 0.01 * problem.size_mw, problem.size_mw)
    # A switch moves about a tenth of the portfolio, for one period or for the day.
    periods = 1 if decision.free.shape[1] == m.periods else m.periods
    return np.full(count, 0.1 * price * problem.size_mw * periods)
