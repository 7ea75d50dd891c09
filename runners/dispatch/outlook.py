"""What an operator knows during the day: actual values so far, and the auction's scenarios for the rest."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.problem import Problem
from windbid.runners.dispatch.persistence import Persistence
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.reduction import forward_selection, joint_paths
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Subtree, Tree

# A multiple of the value function's 11 weather levels, and above a forecaster's usual 200 samples.
SAMPLES = 220
# The look-ahead's time grows with its paths, and conditioned paths lie close together.
_MOST_PATHS = 8


class Outlook:
    """The scenarios under the auction's node that is nearest to what really cleared."""

    def __init__(
        self,
        problem: Problem,
        actual: Mapping[str, Floats],
        keep: int | None = None,
        late: Mapping[str, Stage] | None = None,
        most_paths: float = _MOST_PATHS,
    ) -> None:
        """The `late` series are known no sooner than that stage, whatever their factor says.

        Its trees have the `keep` delivery scenarios nearest their mean, or else a reduction to `most_paths`.
        """
        tree = problem.tree
        self._problem, self._actual, self._keep, self._most_paths = problem, actual, keep, most_paths
        self.stage_of = {
            name: max(factor.stage, (late or {}).get(name, factor.stage))
            for name, factor in tree.factor_of.items()
        }
        first = tree.first_scenarios(Stage.INTRADAY)
        distance = np.zeros(len(first))
        for name in self.series(Stage.INTRADAY):
            distance += _distance(problem.paths(name).at(first), actual[name])
        self.node = int(distance.argmin())
        self.node_is_exact = bool(distance[self.node] == 0)
        self._under = tree.under(Stage.INTRADAY, np.array([self.node]))
        self._paths = {name: problem.paths(name).at(self._under.scenarios) for name in tree.factor_of}
        for factor in tree.factors:
            for name in factor.relative_to:
                base = name
                while base in tree.factor_of[base].relative_to and self.stage_of[base] > Stage.INTRADAY:
                    base = tree.factor_of[base].relative_to[base]
                if self.stage_of[name] > Stage.INTRADAY and self.stage_of[base] == Stage.INTRADAY:
                    self._paths[name] = self._paths[name] + actual[base] - self._paths[base]

    def series(self, stage: Stage) -> list[str]:
        """The names of the series that this stage reveals."""
        return [name for name, revealed in self.stage_of.items() if revealed == stage]

    @cached_property
    def samples(self) -> dict[str, Floats]:
        """Equally likely paths of each series of delivery: those before reduction, where they are kept."""
        problem, samples = self._problem, {}
        in_tree = _evenly(self._under.probability)
        for k, factor in enumerate(problem.tree.factors):
            for name in (name for name in factor.series if self.stage_of[name] == Stage.DELIVERY):
                if factor.unreduced_probability is None or factor.relative_to:
                    samples[name] = self._paths[name][in_tree]
                else:
                    # Shuffled, since two factors' samples have nothing to do with each other.
                    rows = np.random.default_rng(k).permutation(_evenly(factor.unreduced_probability))
                    samples[name] = factor.unreduced[name][rows, problem.calendar.skipped :]
        return samples

    @cached_property
    def _persistence(self) -> dict[str, tuple[Persistence, Floats]]:
        """For each series of delivery, with the normal scores of its look-ahead paths."""
        fitted = {name: Persistence(paths) for name, paths in self.samples.items()}
        return {name: (fit, fit.scores(self._paths[name][self._branches[0]])) for name, fit in fitted.items()}

    @cached_property
    def _branches(self) -> tuple[Indices, Floats, Subtree]:
        """The look-ahead's delivery nodes: a scenario of each, their probabilities, and their subtree."""
        under = self._under
        first, weights = (
            under.first[Stage.DELIVERY],
            np.bincount(under.node[Stage.DELIVERY], under.probability).astype(float),
        )
        paths = {name: self._paths[name][first] for name in self.series(Stage.DELIVERY)}
        kept = np.arange(len(first))
        if self._keep is not None:
            distance = sum((_distance(x, weights @ x) for x in paths.values()), np.zeros(len(first)))
            kept = np.sort(np.argsort(distance, kind="stable")[: self._keep])
            weights = weights[kept] / weights[kept].sum()
        elif paths and len(first) > self._most_paths:
            chosen = forward_selection(joint_paths(paths, weights), weights, int(self._most_paths))
            kept, weights = np.sort(chosen.kept), chosen.probability[np.argsort(chosen.kept)]
        nodes = under.tree_nodes[Stage.DELIVERY][kept]
        return first[kept], weights, self._problem.tree.under(Stage.DELIVERY, nodes)

    @property
    def path_probability(self) -> Floats:
        """Of each of the look-ahead's paths of delivery."""
        return self._branches[1]

    def _conditioned(self, periods: int) -> dict[str, Floats]:
        """Each look-ahead path once that many periods are measured."""
        series = {}
        for name in self.series(Stage.DELIVERY):
            paths, actual = self._paths[name][self._branches[0]], self._actual[name]
            if 0 < periods < len(actual):
                fit, scores = self._persistence[name]
                paths = fit.conditioned(paths, scores, periods - 1, actual[periods - 1])
            series[name] = _with_past(paths, actual, periods)
        return series

    def expected(self, periods: int) -> dict[str, Floats]:
        """Each series of delivery: as measured for that many periods, and then its conditioned mean."""
        series = {}
        for name, paths in self.samples.items():
            actual = self._actual[name]
            if 0 < periods < len(actual):
                fit = self._persistence[name][0]
                paths = fit.conditioned(paths, fit.scores(paths), periods - 1, actual[periods - 1])
            series[name] = _with_past(paths.mean(axis=0, keepdims=True), actual, periods)
        return series

    def tree(self, delivered_periods: int, settled_periods: int) -> Tree:
        """The look-ahead's tree once that many periods of delivery and of settlement series are known."""
        _, weights, kept = self._branches
        parent, rows = kept.node[Stage.DELIVERY], np.searchsorted(self._under.scenarios, kept.scenarios)
        settlement = {
            name: _with_past(self._paths[name][rows], self._actual[name], settled_periods)
            for name in self.series(Stage.SETTLEMENT)
        }
        shares = kept.probability / np.bincount(parent, kept.probability)[parent]
        return self._tree(weights, self._conditioned(delivered_periods), shares, settlement, parent)

    def tree_at_the_end(self, settled_periods: int) -> Tree:
        """The tree once all of delivery is known, in which only the series of settlement still branch."""
        under, delivery = self._under, {x: self._actual[x][None, :] for x in self.series(Stage.DELIVERY)}
        settlement = {
            name: _with_past(self._paths[name], self._actual[name], settled_periods)
            for name in self.series(Stage.SETTLEMENT)
        }
        return self._tree(np.ones(1), delivery, under.probability, settlement, np.zeros(len(under), np.intp))

    def tree_of_days(self, days: Mapping[str, Floats]) -> Tree:
        """One scenario for each row of these series. Others of delivery and settlement are at their means."""
        count = max(map(len, days.values()), default=1)

        def known(stage: Stage) -> dict[str, Floats]:
            return {
                name: days[name]
                if name in days
                else np.tile(self._under.probability @ self._paths[name], (count, 1))
                for name in self.series(stage)
            }

        equally = np.full(count, 1 / count)
        return self._tree(
            equally, known(Stage.DELIVERY), np.ones(count), known(Stage.SETTLEMENT), np.arange(count)
        )

    def _tree(
        self,
        weights: Floats,
        delivery: dict[str, Floats],
        shares: Floats,
        settlement: dict[str, Floats],
        parent: Indices,
    ) -> Tree:
        cleared = {name: self._actual[name][None, :] for name in self.series(Stage.INTRADAY)}
        return Tree(
            [
                _factor("cleared", "day_ahead", np.ones(1), cleared),
                _factor("delivery", "delivery", weights, delivery),
                _factor("settlement", "settlement", shares, settlement, parent),
            ]
        )


def _factor(
    name: str, revealed: str, probability: Floats, series: dict[str, Floats], parent: Indices | None = None
) -> Factor:
    labels = tuple(str(k + 1) for k in range(len(probability)))
    return Factor(name, revealed, labels, probability, series, None if parent is None else "delivery", parent)


def _with_past(paths: Floats, actual: Floats, periods: int) -> Floats:
    return np.where(np.arange(len(actual)) < periods, actual, paths)


def _evenly(probability: Floats) -> Indices:
    """SAMPLES rows, each repeated as often as its probability says."""
    shares = (np.arange(SAMPLES) + 0.5) / SAMPLES
    return np.searchsorted(np.cumsum(probability)[:-1] / probability.sum(), shares, side="right")


def _distance(paths: Floats, centre: Floats) -> Floats:
    """Squared, and in units of the series' spread, so that series of different size count alike."""
    return np.square((paths - centre) / (paths.std() or 1.0)).sum(axis=1)  # type: ignore[no-any-return]
