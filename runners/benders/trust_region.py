"""A box around the best point, outside which the cuts say too little to be worth a step."""

import numpy as np

from windbid.arrays import Floats, Mask

# As shares of each coordinate's range.
_FIRST, _FIRST_FOR_BINARY, _LEAST, _MOST = 0.03, 0.09, 0.002, 0.3
_AFTER_TURNING, _AFTER_FULL_STEPS, _AFTER_FAILURE = 0.6, 1.4, 0.7


class TrustRegion:
    """Each coordinate has its own radius, since one for all is held back by the most sensitive."""

    def __init__(self, lower: Floats, upper: Floats, is_binary: Mask, usual_range: float) -> None:
        """`usual_range` stands in for a range that is infinite."""
        self._lower, self._upper = lower, upper
        self._range = np.where(np.isfinite(upper - lower), upper - lower, usual_range)
        self._share = np.where(is_binary, _FIRST_FOR_BINARY, _FIRST)
        self._last_step = np.zeros(len(lower))

    def around(self, centre: Floats, widened: float = 1.0) -> tuple[Floats, Floats]:
        """The box's lower and upper ends."""
        centre, radius = np.clip(centre, self._lower, self._upper), widened * self._share * self._range
        return np.maximum(centre - radius, self._lower), np.minimum(centre + radius, self._upper)

    def adapt(self, step: Floats, *, improved: bool) -> None:
        """Shrink where the steps turn back or the point was worse, and grow where they keep going."""
        step = np.where(np.abs(step) > 1e-9, step, 0.0)
        agreement, is_full = step * self._last_step, np.abs(step) > 0.99 * self._share * self._range
        factor = np.where(
            agreement < 0, _AFTER_TURNING, np.where(is_full & (agreement > 0), _AFTER_FULL_STEPS, 1)
        )
        self._share = np.clip(self._share * factor * (1.0 if improved else _AFTER_FAILURE), _LEAST, _MOST)
        self._last_step = step
