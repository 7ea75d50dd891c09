"""`uniform`: draws between two bounds."""

import numpy as np
from scipy.special import ndtr

from windbid.uncertainty.history import Setting
from windbid.uncertainty.methods import Sampler, equally_likely
from windbid.uncertainty.methods.copula import copula_for
from windbid.uncertainty.outcomes import Outcomes


def sampler(name: str, setting: Setting) -> Sampler:
    series = setting.specs[name].series
    copula = copula_for(name, setting, [None] * len(series))
    low, high = np.array([(one.low, one.high) for one in series.values()]).T[..., None, None]

    def draw(rng: np.random.Generator, count: int) -> Outcomes:
        shares = ndtr(copula.draw(rng, count, setting.calendar.periods))
        return equally_likely(dict(zip(series, low + shares * (high - low), strict=True)))

    return draw
