"""A factor made by a method: drawn, held within its limits and reduced under each parent."""

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.errors import Fault, InputError, MissingDataError
from windbid.uncertainty.bounds import Cuts
from windbid.uncertainty.factor import Factor, Limit
from windbid.uncertainty.forecaster import Draw, Sampler
from windbid.uncertainty.history import History, Setting
from windbid.uncertainty.outcomes import Outcomes, equally_likely, join
from windbid.uncertainty.spec import SeriesSpec


class Generator:
    """A factor's fitted method, whose draws are checked and held within their limits."""

    def __init__(self, name: str, setting: Setting) -> None:
        self._name, self._setting, self._spec = name, setting, setting.specs[name]
        self._sampler = _fitted(name, setting)
        self.cuts = Cuts()
        self.relative_to = {key: one.relative_to for key, one in self._spec.series.items() if one.relative_to}

    def draw(self, draw: Draw) -> Outcomes:
        """A `relative_to` series comes as its difference."""
        drawn, series = _checked(self._sampler(draw), self._name, self._setting), {}
        for key, one in self._spec.series.items():
            values = self.cuts.apply(key, drawn.series[key], _own_limit(self._name, key, one))
            series[key] = values if one.relative_to else self._limited(key, values)
        return replace(drawn, series=series)

    def completed(self, drawn: Mapping[str, Floats], inherited: Callable[[str], Floats]) -> dict[str, Floats]:
        """With the bases added to the differences. `inherited` gives an ancestor's series, row for row."""
        series = dict(drawn)
        # A base within the factor may itself be relative to a parent's series, so it is completed first.
        for key, base in sorted(self.relative_to.items(), key=lambda pair: pair[1] in series):
            added = series[base] if base in series else inherited(base)
            series[key] = self._limited(key, added + series[key])
        return series

    def _limited(self, key: str, values: Floats) -> Floats:
        return self.cuts.apply(key, values, self._setting.limits.get(key))


def generate(name: str, parent: Factor | None, loaded: Mapping[str, Factor], setting: Setting) -> Factor:
    """`loaded` holds the parent's own ancestors."""
    spec, generator = setting.specs[name], Generator(name, setting)

    def outcomes_under(parent_index: int) -> Outcomes:
        given = _known_under(parent, parent_index, loaded) if spec.draws_under_each_parent else {}
        draw = Draw(_random_stream(name, setting, parent_index), spec.sample_count, given)
        return generator.draw(draw)

    parents = len(parent) if parent else 1
    first = outcomes_under(0)
    groups = [first.reduced(spec)] * parents
    if spec.draws_under_each_parent:
        groups[1:] = [outcomes_under(index).reduced(spec) for index in range(1, parents)]

    def completed(factor: Factor) -> Factor:
        series = generator.completed(factor.series, lambda base: _inherited(base, factor, loaded))
        return replace(factor, series=series, generated=True, relative_to=generator.relative_to)

    factor = completed(join(name, spec, parent, groups))
    setting.notes.extend(generator.cuts.notes("generated"))
    if spec.revealed == "delivery" and not (spec.draws_under_each_parent or generator.relative_to):
        # A dispatch learns from all samples how a surprise lasts.
        return replace(factor, unreduced=first.series, unreduced_probability=first.probability)
    if parents > 1 or spec.revealed != "day_ahead" or len(factor) == len(first.labels):
        return factor
    whole = completed(join(name, spec, parent, [first]))
    return replace(factor, unreduced=whole.series, unreduced_probability=whole.probability)


def _fitted(name: str, setting: Setting) -> Sampler:
    """The first of the factor's methods that its history allows."""
    spec = setting.specs[name]

    def fit(method: str) -> Sampler:
        forecaster = spec.forecaster_of(method)
        return forecaster.fit(History(name, setting, forecaster.history_days(spec)))

    for method, instead in pairwise(spec.methods):
        first_note = len(setting.notes)
        try:
            return fit(method)
        except MissingDataError as error:
            reason = error.faults[0].message.partition(" (")[0]
            setting.notes[first_note:] = [
                f"uncertainty.{name}: `{instead}` stands in for `{method}`: {reason}"
            ]
    return fit(spec.methods[-1])


def _known_under(factor: Factor | None, outcome: int, loaded: Mapping[str, Factor]) -> dict[str, Floats]:
    if factor is None:
        return {}
    own = {key: paths[outcome] for key, paths in factor.series.items()}
    if factor.given is None or factor.parent is None:
        return own
    return own | _known_under(loaded[factor.given], int(factor.parent[outcome]), loaded)


def _checked(drawn: Mapping[str, Floats] | Outcomes, name: str, setting: Setting) -> Outcomes:
    """A user's forecaster may return anything."""
    spec, periods = setting.specs[name], setting.calendar.periods
    given = drawn.series if isinstance(drawn, Outcomes) else drawn

    def refusal(what: str) -> InputError:
        return InputError(Fault(f"uncertainty.{name}", f"the method `{spec.chosen_method}` gave {what}"))

    if not isinstance(given, Mapping) or set(given) != set(spec.series):
        raise refusal(f"no dictionary with just the series {', '.join(spec.series)}")
    series = {key: np.asarray(given[key], dtype=float) for key in spec.series}
    count = max(max(paths.shape[0] if paths.ndim == 2 else 1 for paths in series.values()), 1)
    for key, paths in series.items():
        if paths.shape != (count, periods):
            raise refusal(f"`{key}` the shape {paths.shape}, where scenarios × periods is {(count, periods)}")
        if not np.isfinite(paths).all():
            raise refusal(f"`{key}` values that are not finite numbers")
    return drawn if isinstance(drawn, Outcomes) else equally_likely(series)


def _random_stream(name: str, setting: Setting, parent_index: int) -> np.random.Generator:
    """Each factor, day and parent has its own, so no draw depends on what was drawn before it, or where."""
    day = setting.calendar.day
    key = (zlib.crc32(name.encode()), day.toordinal() if day else 0, parent_index)
    return np.random.default_rng(np.random.SeedSequence(setting.specs[name].seed, spawn_key=key))


def _own_limit(factor: str, series: str, one: SeriesSpec) -> Limit | None:
    if one.low is None and one.high is None:
        return None
    low, high = -math.inf if one.low is None else one.low, math.inf if one.high is None else one.high
    return Limit(low, high, f"uncertainty.{factor}.series.{series}.high")


def _inherited(series: str, factor: Factor, loaded: Mapping[str, Factor]) -> Floats:
    """An ancestor's series, for each outcome of the factor."""
    rows: Indices = np.arange(len(factor))
    while series not in factor.series and factor.given is not None and factor.parent is not None:
        rows, factor = factor.parent[rows], loaded[factor.given]
    return factor.series[series][rows]
