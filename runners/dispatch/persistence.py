"""How a surprise in the weather lasts into the later periods.

Each period's values are turned into normal scores: their rank among the samples, on a standard normal
scale. Scores follow z(t + 1) = ρ z(t) + noise, and one ρ is fitted for the day. Working in scores keeps
every conditioned value within the range that the samples have, such as 0 to a farm's capacity.
"""

import numpy as np
import scipy  # It loads `special` on first use, which spares 80 ms where no plant is dispatched.

from windbid.arrays import Floats

_HIGHEST_CORRELATION = 0.99


class Persistence:
    """Fitted to one series' samples, which are equally likely paths as rows × periods."""

    def __init__(self, samples: Floats) -> None:
        self._sorted = np.sort(samples.T, axis=1)
        scores = self.scores(samples)
        before, after = scores[:, :-1], scores[:, 1:]
        # A period that is certain, such as the night for solar, says nothing about ρ.
        both = before.any(axis=0) & after.any(axis=0)
        size = float(np.sqrt(np.square(before[:, both]).sum() * np.square(after[:, both]).sum()))
        self.correlation = float(np.clip((before * after).sum() / (size or 1.0), 0.0, _HIGHEST_CORRELATION))

    def score(self, period: int, values: Floats) -> Floats:
        """The normal scores of values in one period, counted from 0."""
        known = self._sorted[period]
        if known[0] == known[-1]:
            return np.zeros(len(values))
        rank = (np.searchsorted(known, values, "left") + np.searchsorted(known, values, "right")) / 2
        scores: Floats = scipy.special.ndtri(np.clip(rank, 0.5, len(known) - 0.5) / len(known))
        return scores

    def scores(self, paths: Floats) -> Floats:
        """The normal scores of whole paths."""
        return np.stack([self.score(t, values) for t, values in enumerate(paths.T)], axis=1)

    def values(self, scores: Floats) -> Floats:
        """The paths that have these scores."""
        periods, count = self._sorted.shape
        rank = np.clip(scipy.special.ndtr(scores) * count - 0.5, 0, count - 1)
        below = rank.astype(np.intp)
        low, high = (self._sorted[np.arange(periods), k] for k in (below, np.minimum(below + 1, count - 1)))
        paths: Floats = low + (rank - below) * (high - low)
        return paths

    def conditioned(self, paths: Floats, scores: Floats, period: int, measured: float) -> Floats:
        """The paths, which have those scores, moved towards what was measured in that period."""
        surprise = self.score(period, np.array([measured])) - scores[:, period]
        if not (self.correlation and surprise.any()):
            return paths
        fading = self.correlation ** np.maximum(np.arange(paths.shape[1]) - period, 0)
        moved: Floats = paths + self.values(scores + surprise[:, None] * fading) - self.values(scores)
        least, most = np.minimum(self._sorted[:, 0], paths), np.maximum(self._sorted[:, -1], paths)
        return np.clip(moved, least, most, out=moved)

    def lowest(self, period: int, measured_period: int, measured: float) -> float:
        """What a period stays above on 99 days in 100, given an earlier one's value. Before any, give −1."""
        kept = self.correlation ** (period - measured_period) if measured_period >= 0 else 0.0
        score = kept * self.score(measured_period, np.array([measured]))[0] + scipy.special.ndtri(
            0.01
        ) * np.sqrt(1 - kept**2)
        return float(np.quantile(self._sorted[period], scipy.special.ndtr(score)))

    def chances(self, scores: Floats, levels: int) -> Floats:
        """For each score, the chance that the next period falls in each of some equally likely levels."""
        edges = scipy.special.ndtri(np.arange(levels + 1) / levels)
        spread = np.sqrt(1 - self.correlation**2)
        below: Floats = scipy.special.ndtr((edges - self.correlation * scores[..., None]) / spread)
        return np.diff(below, axis=-1)

    def transitions(self, levels: int) -> Floats:
        """From each of those levels (rows) to each in the next period."""
        within = 8
        scores = scipy.special.ndtri((np.arange(levels * within) + 0.5) / (levels * within))
        table: Floats = self.chances(scores, levels).reshape(levels, within, levels).mean(axis=1)
        return table
