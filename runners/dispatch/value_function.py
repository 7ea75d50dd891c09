"""What stored energy is worth at the end of each period, by dynamic programming.

With e the level, b the battery's power and w one of a few states of the weather,

    V(t, e, w) = max over b of  payoff(t, b, w) + Σ over w' of P(w' | w) V(t + 1, e − drawn(b), w').

Both terms are concave and piecewise linear, so the maximum needs no search: its pieces are those of the two
terms, sorted by falling slope. A negative price can make the payoff convex at b = 0. Sorting then values it
as if the battery could charge and discharge at once, which only the valuation assumes and no decision does.
"""

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import Store
from windbid.models.day.stores import added_mwh, reachable_mwh

# Multiples of the price of a miss, in the order in which the model lets limits give way.
_FINAL_WEIGHT, _LEVEL_WEIGHT = 3.0, 20.0


class ValueFunction:
    """For each period, `values[t]` holds states of the *next* period × the levels `levels_mwh[t]`."""

    def __init__(
        self,
        store: Store,
        hours: float,
        powers_mw: Floats,
        payoffs: Floats,
        miss_price: float,
        transitions: Floats | None = None,
        level_count: int = 41,
    ) -> None:
        """`payoffs` are at the rising `powers_mw`, both as periods × states × corners.

        Without `transitions`, each state is a day of its own that is known throughout.
        """
        periods, states, _ = powers_mw.shape
        lowest, highest = store.lowest_mwh, np.maximum(store.lowest_mwh, store.highest_mwh)
        # The value bends sharply where a later limit goes out of reach, so those levels are on the grid.
        bends = np.clip(reachable_mwh(store, -store.charge_mw, store.discharge_mw, hours), lowest, highest)
        self.levels_mwh: Floats = np.sort(np.vstack([np.linspace(lowest, highest, level_count), bends]).T)
        self.values: Floats = np.empty((periods, states, level_count + 2))
        last = self.levels_mwh[-1]
        short = np.maximum(store.final_mwh - last, 0.0)
        self.values[-1] = store.final_value * (last - store.initial_mwh) - _FINAL_WEIGHT * miss_price * short

        drawn = -added_mwh(store, powers_mw, hours)
        far = float(max(highest.max(), store.initial_mwh) + np.abs(drawn).max()) or 1.0
        steep = _LEVEL_WEIGHT * miss_price * far
        # Each period's pieces, with one on either side that prices a level beyond the grid.
        widths = np.concatenate([np.diff(drawn), np.full((periods, states, 2), far)], axis=-1)
        rises = np.concatenate([np.diff(payoffs), np.tile([steep, -steep], (periods, states, 1))], axis=-1)
        steps, rows = np.diff(self.levels_mwh), np.arange(states)[:, None]
        starts = np.vstack([np.full(level_count + 2, store.initial_mwh), self.levels_mwh[:-1]])
        for t in range(periods - 1, -1, -1):
            after = self.values[t] if transitions is None else transitions @ self.values[t]
            width = np.hstack([widths[t], np.broadcast_to(steps[t], (states, level_count + 1))])
            rise = np.hstack([rises[t], after[:, 1:] - after[:, :-1]])
            order = np.argsort(-rise / np.maximum(width, 1e-12 * far), axis=1)
            x = np.cumsum(np.hstack([self.levels_mwh[t, 0] + drawn[t, :, :1] - far, width[rows, order]]), 1)
            y = np.cumsum(np.hstack([after[:, :1] + payoffs[t, :, :1] - steep, rise[rows, order]]), 1)
            before = interpolated(np.broadcast_to(store.retention * starts[t], after.shape), x, y, 8 * far)
            if t:
                self.values[t - 1] = before
        self.at_start: Floats = before[:, 0]
        """The whole day's value from the initial level, for each state of the first period."""

    def slope(self, t: int, values: Floats, level_mwh: float) -> float:
        """What one more MWh adds to these values at the end of period t; the last MWh, if it is full."""
        levels = self.levels_mwh[t]
        step = (levels[-1] - levels[0]) / len(levels) / 10
        if step <= 0:
            return np.nan
        low = min(level_mwh + 1e-3 * step, levels[-1] - step)
        return float(np.diff(np.interp([low, low + step], levels, values))[0] / step)


def interpolated(at: Floats, x: Floats, y: Floats, span: float) -> Floats:
    """`np.interp` for each row, in one call. All of `x` must lie within a range of `span`."""
    apart = span * np.arange(len(y))[:, None]
    x = np.broadcast_to(x, y.shape)
    inside = np.minimum(np.maximum(at, x[:, :1]), x[:, -1:])
    values: Floats = np.interp(inside + apart, (x + apart).ravel(), y.ravel())
    return values
