"""The distribution that a case's scenarios stand for, and trees that are sampled from it stage by stage."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.forecaster import Draw
from windbid.uncertainty.generation import Generator
from windbid.uncertainty.history import Setting
from windbid.uncertainty.stages import KNOWN_FROM, Stage
from windbid.uncertainty.tree import Tree

BRANCHING_STAGES = tuple(KNOWN_FROM.values())


@dataclass(frozen=True, eq=False)
class Nodes:
    """One stage's nodes of a sampled tree, in the order of their parents."""

    parent: Indices
    probability: Floats
    """Given the parent."""
    series: Mapping[str, Floats] = field(default_factory=dict)
    """All that is known by then, as nodes × periods."""
    outcome: Mapping[str, Indices] = field(default_factory=dict)
    """For each factor so far, a number that is equal only where its outcome is."""

    def __len__(self) -> int:
        return len(self.parent)

    def at(self, rows: Indices) -> "Nodes":
        return Nodes(
            self.parent[rows],
            self.probability[rows],
            {name: paths[rows] for name, paths in self.series.items()},
            {name: numbers[rows] for name, numbers in self.outcome.items()},
        )


Sample = tuple[Nodes, ...]
"""The nodes of each branching stage so far."""

_GATE = Nodes(np.zeros(1, dtype=np.intp), np.ones(1))


class Distribution:
    """All that a random method could draw; for a file or past days, the outcomes before reduction."""

    def __init__(self, factors: Sequence[Factor], listed: Sequence[Factor], setting: Setting) -> None:
        """`factors` are a tree's. `listed` are those from files, unreduced, with their ancestors."""
        self._factors = {factor.name: factor for factor in factors}
        self._specs = setting.specs
        self._lists = {factor.name: factor for factor in listed}
        self._generators = {
            name: Generator(name, setting) for name in self._factors.keys() - self._lists.keys()
        }
        for name, generator in self._generators.items():
            if not (spec := self._specs[name]).is_random:
                days = generator.draw(Draw(np.random.default_rng(spec.seed), spec.sample_count, {}))
                labels = tuple(days.labels)
                self._lists[name] = Factor(name, spec.revealed, labels, days.probability, days.series)

    def outcome_counts(self) -> dict[str, float]:
        """For each factor, the most under one parent; infinite for a random one."""
        counts = dict.fromkeys(self._factors, math.inf)
        for name, factor in self._lists.items():
            counts[name] = len(factor) if factor.parent is None else int(np.bincount(factor.parent).max())
        return counts

    def width(self, stage: Stage) -> float:
        """With this many branches, the stage is listed whole and not sampled."""
        counts = self.outcome_counts()
        return math.prod(counts[factor.name] for factor in self._revealed_at(stage))

    def grown(self, sample: Sample, branches: Sequence[int], rng: np.random.Generator) -> Sample:
        """With a further stage for each number of branches. Every node gets draws of its own."""
        for stage, count in zip(BRANCHING_STAGES[len(sample) :], branches, strict=False):
            above = sample[-1] if sample else _GATE
            is_whole = self.width(stage) <= count
            count = 1 if is_whole else count
            parent = np.repeat(np.arange(len(above)), count)
            nodes = replace(above.at(parent), parent=parent, probability=np.full(len(parent), 1 / count))
            for factor in self._revealed_at(stage):
                if is_whole:
                    nodes = self._with_every_outcome(nodes, factor.name)
                elif factor.name in self._lists:
                    nodes = self._with_picks(nodes, factor.name, count, rng)
                else:
                    nodes = self._with_draws(nodes, factor.name, rng)
            sample = (*sample, nodes)
        return sample

    def factors(self, sample: Sample) -> list[Factor]:
        """One for each stage, which holds all the series that it reveals."""
        factors: list[Factor] = []
        for (revealed, stage), nodes in zip(KNOWN_FROM.items(), sample, strict=True):
            own = self._revealed_at(stage)
            factor = Factor(
                revealed,
                revealed,
                tuple(map(str, range(1, len(nodes) + 1))),
                nodes.probability,
                {name: nodes.series[name] for each in own for name in each.series},
                generated=any(each.generated for each in own),
            )
            factors.append(
                replace(factor, given=factors[-1].name, parent=nodes.parent) if factors else factor
            )
        return factors

    def _revealed_at(self, stage: Stage) -> list[Factor]:
        return [factor for factor in self._factors.values() if factor.stage == stage]

    def _choices(self, nodes: Nodes, name: str) -> Iterator[tuple[Indices, Indices]]:
        """Groups of nodes, each with the listed outcomes that can follow there."""
        listed = self._lists[name]
        for rows in _alike(nodes, listed.given):
            if listed.given is None:
                yield rows, np.arange(len(listed))
            else:
                yield rows, np.flatnonzero(listed.parent == nodes.outcome[listed.given][rows[0]])

    def _with_every_outcome(self, nodes: Nodes, name: str) -> Nodes:
        pairs = [(np.repeat(a, len(b)), np.tile(b, len(a))) for a, b in self._choices(nodes, name)]
        rows, picks = np.hstack(pairs)
        order = np.argsort(rows, kind="stable")
        nodes, picks = nodes.at(rows[order]), picks[order]
        nodes = replace(nodes, probability=nodes.probability * self._lists[name].probability[picks])
        return self._with_listed(nodes, name, picks)

    def _with_picks(self, nodes: Nodes, name: str, count: int, rng: np.random.Generator) -> Nodes:
        shares, picks = _spread(len(nodes) // count, count, rng), np.empty(len(nodes), dtype=np.intp)
        for rows, choices in self._choices(nodes, name):
            picks[rows] = choices[_picked(self._lists[name].probability[choices], shares[rows])]
        return self._with_listed(nodes, name, picks)

    def _with_listed(self, nodes: Nodes, name: str, picks: Indices) -> Nodes:
        series = {key: paths[picks] for key, paths in self._lists[name].series.items()}
        return self._with(nodes, name, series, picks)

    def _with_draws(self, nodes: Nodes, name: str, rng: np.random.Generator) -> Nodes:
        spec, factor = self._specs[name], self._factors[name]
        # A method may stratify or centre its draws, which needs its usual sample size, so no fewer are drawn.
        size = max(spec.sample_count, spec.forecaster.samples(spec))
        parent = factor.given if spec.draws_under_each_parent else None
        series = {key: np.empty((len(nodes), paths.shape[1])) for key, paths in factor.series.items()}
        for waiting in _alike(nodes, parent):
            given = {key: nodes.series[key][waiting[0]] for key in self._series_down_to(parent)}
            done = 0
            while done < len(waiting):
                drawn = self._generators[name].draw(Draw(rng, size, given))
                rows = waiting[done : done + len(drawn.labels)]
                picks = _picked(drawn.probability, _spread(1, len(drawn.labels), rng))[: len(rows)]
                for key, paths in series.items():
                    paths[rows] = drawn.series[key][picks]
                done += len(rows)
        return self._with(nodes, name, series, np.arange(len(nodes)))

    def _series_down_to(self, name: str | None) -> list[str]:
        if name is None:
            return []
        return [*self._factors[name].series, *self._series_down_to(self._factors[name].given)]

    def _with(self, nodes: Nodes, name: str, series: Mapping[str, Floats], outcome: Indices) -> Nodes:
        if name in self._generators:
            series = self._generators[name].completed(series, nodes.series.__getitem__)
            outcome = np.arange(len(nodes))
        return replace(nodes, series={**nodes.series, **series}, outcome={**nodes.outcome, name: outcome})


def most_branches(tree: Tree, stage: Stage) -> int:
    """The most of the stage's nodes under one node of the stage before."""
    return int(np.bincount(tree.node[Stage(stage - 1)][tree.first_scenarios(stage)]).max())


def sample_of(tree: Tree) -> Sample:
    """A tree in the form of a sampled one. It cannot be grown."""
    sample = []
    for stage in BRANCHING_STAGES:
        first, above = tree.first_scenarios(stage), Stage(stage - 1)
        parent = tree.node[above][first]
        series = {
            name: factor.series[name][tree.outcome[factor.name][first]]
            for name, factor in tree.factor_of.items()
            if factor.stage == stage
        }
        sample.append(
            Nodes(parent, tree.node_probability(stage) / tree.node_probability(above)[parent], series)
        )
    return tuple(sample)


def under(sample: Sample, first_nodes: Indices) -> Sample:
    """The part below some nodes of the first stage, given in rising order, as a tree of its own."""
    top, rows = sample[0].at(first_nodes), first_nodes
    part = [replace(top, probability=top.probability / top.probability.sum())]
    for nodes in sample[1:]:
        kept = np.flatnonzero(np.isin(nodes.parent, rows))
        part.append(replace(nodes.at(kept), parent=np.searchsorted(rows, nodes.parent[kept])))
        rows = kept
    return tuple(part)


def _alike(nodes: Nodes, factor: str | None) -> list[Indices]:
    """The nodes, grouped by that factor's outcome."""
    outcome = np.zeros(len(nodes)) if factor is None else nodes.outcome[factor]
    order = np.argsort(outcome, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(outcome[order])) + 1)


def _spread(groups: int, count: int, rng: np.random.Generator) -> Floats:
    """Systematic sampling: each number is uniform on 0 to 1, and those of a group are evenly spaced."""
    return rng.permuted((np.arange(count) + rng.random((groups, 1))) / count, axis=1).ravel()


def _picked(probability: Floats, shares: Floats) -> Indices:
    return np.searchsorted(np.cumsum(probability)[:-1] / probability.sum(), shares, side="right")
