"""What a way of making scenarios must provide, and the registry that finds one by its `method`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np

from windbid.arrays import Floats
from windbid.entry_points import installed, load_target
from windbid.errors import suggestion
from windbid.schema import Strict

if TYPE_CHECKING:
    from windbid.uncertainty.history import History
    from windbid.uncertainty.outcomes import Outcomes
    from windbid.uncertainty.spec import FactorSpec, SeriesSpec

ENTRY_POINTS = "windbid.forecasters"

# Named as entry points name theirs, so that a case imports only the methods that it uses.
_BUILT_IN = {
    "regression": "regression:Regression",
    "weather": "weather:FromWeather",
    "past_days": "days:PastDays",
    "forecast_errors": "days:ForecastErrors",
    "arima": "arima:Arima",
    "wind_speed": "arima:WindSpeed",
    "quantiles": "quantiles:Quantiles",
    "normal": "parametric:Normal",
    "roulette": "parametric:Roulette",
    "uniform": "uniform:Uniform",
}


@dataclass(frozen=True, eq=False)
class Draw:
    """A request for scenarios of the delivery day."""

    rng: np.random.Generator
    """The only source of chance that gives the same scenarios on every worker."""
    count: int
    given: Mapping[str, Floats]
    """With `given`, the path of each series of the parent's outcome and of its ancestors."""


Sampler = Callable[[Draw], "Mapping[str, Floats] | Outcomes"]
"""Gives each series as equally likely scenarios × periods. A `relative_to` series comes as its difference."""


class Forecaster(Strict):
    """A `method`. Its fields are the keys that it adds to an `[uncertainty.NAME]` table."""

    HISTORY_DAYS: ClassVar[int] = 28
    """How far back its history reaches, unless the case sets `history_days`."""
    SAMPLES: ClassVar[int] = 200
    RESTORES_MEAN: ClassVar[bool] = False
    """The default of `restore_mean`."""
    IS_RANDOM: ClassVar[bool] = True
    """False if it gives the same scenarios whatever the seed and the parent."""
    USES_WEATHER: ClassVar[bool] = False
    """True if its series may have `weather`."""

    def fit(self, history: "History") -> Sampler:
        """Learn from what was known at the gate, and return the function that draws scenarios.

        It is called once for a day. The function is then called for each outcome of the parent factor.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method `fit(self, history)`")

    def history_days(self, spec: "FactorSpec") -> int:
        """How many past days `fit` gets for this factor, unless the case sets `history_days`."""
        return self.HISTORY_DAYS

    def samples(self, spec: "FactorSpec") -> int:
        """How many scenarios are drawn for this factor, unless the case sets `samples`."""
        return self.SAMPLES

    def problems(self, spec: "FactorSpec") -> Iterator[str]:
        """What is wrong with the factor's table, before any file is read."""
        yield from ()

    def series_problems(self, series: "SeriesSpec", method: str) -> Iterator[str]:
        """What is wrong with one series' table. Each text goes on from the series' name."""
        if not series.has_history:
            yield f"needs a `file` and `column` of history for the method `{method}`"


Kind = TypeVar("Kind", bound=type[Forecaster])
_registered: dict[str, type[Forecaster]] = {}


def register_forecaster(method: str) -> Callable[[Kind], Kind]:
    """A class decorator that makes `method = "NAME"` mean that class, in this process."""

    def register(kind: Kind) -> Kind:
        if not (isinstance(kind, type) and issubclass(kind, Forecaster)):
            raise TypeError(f"the forecaster `{method}` must be a subclass of Forecaster, but is {kind!r}")
        if method in _BUILT_IN and not kind.__module__.startswith(f"{__package__}."):
            raise ValueError(f"`{method}` is a built-in method; give your forecaster another name")
        _registered[method] = kind
        return kind

    return register


def forecaster_for(method: str) -> type[Forecaster]:
    """Raises ValueError if there is none. Only built-in and installed code is ever imported."""
    if method not in _registered:
        if method in _BUILT_IN:
            register_forecaster(method)(load_target(f"{__package__}.methods.{_BUILT_IN[method]}"))
        else:
            _register_installed(method)
    return _registered[method]


def own_forecasters(specs: "Iterable[FactorSpec]") -> dict[str, type[Forecaster]]:
    """Those of the factors that are neither built in nor installed, which a worker must be sent."""
    methods = {spec.method for spec in specs if spec.method} - _BUILT_IN.keys()
    return {method: forecaster_for(method) for method in methods if method not in installed(ENTRY_POINTS)}


def built_in_forecasters() -> list[type[Forecaster]]:
    return [forecaster_for(method) for method in _BUILT_IN]


def _register_installed(method: str) -> None:
    targets = sorted(installed(ENTRY_POINTS).get(method, ()))
    if not targets:
        hint = suggestion(method, {*_BUILT_IN, *_registered, *installed(ENTRY_POINTS)})
        raise ValueError(f"no forecaster `{method}` is built in or installed here; {hint}")
    if len(targets) > 1:
        raise ValueError(f"{' and '.join(targets)} are both installed as `{method}`; uninstall one")
    try:
        register_forecaster(method)(load_target(targets[0]))
    except Exception as error:
        raise ValueError(f"the installed forecaster {targets[0]} cannot be loaded: {error!r}") from error
