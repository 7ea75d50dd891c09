"""What a regression may use besides a series' own past: its `features`, and its parent's series."""

from collections.abc import Iterator, Sequence

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.series.source import SeriesSource
from windbid.uncertainty.history import History
from windbid.uncertainty.methods.known_columns import known_at_gate
from windbid.uncertainty.methods.weather_columns import WeatherColumns
from windbid.uncertainty.spec import Feature, SeriesSpec


def features_of(history: History, series: str, features: Sequence[Feature]) -> Iterator[Floats]:
    """Each feature's table, up to and with the delivery day."""
    all_series, where = _all_series(history), f"uncertainty.{history.name}.features"
    for feature in features:
        if not (isinstance(feature, str) and feature in all_series):
            source = _column(history, series, feature) if isinstance(feature, str) else feature
            yield known_at_gate(history, source, where)
        elif (table := history.forecasts_of(feature)) is not None:
            yield table
        elif (weather := all_series[feature].weather) is not None:
            yield WeatherColumns(history, all_series[feature], weather, where).drivers()[0]
        elif feature not in parents_of(history):
            message = (
                f"`{feature}` is not known at the gate, and has no `forecast` to stand in for it. "
                "Name one, or make this factor `given` the factor that holds it"
            )
            raise InputError(Fault(where, message))


def parents_of(history: History) -> list[str]:
    """The series of the `given` factor that have a history to learn from."""
    if (given := history.spec.given) is None:
        return []
    parent = history.setting.specs[given]
    is_speed = parent.file is None and parent.chosen_method == "wind_speed"
    names = [key for key, one in parent.series.items() if one.has_history and not is_speed]
    if not names:
        history.note(f"`{given}` has no history of its values, so the regression cannot use its outcomes")
    return names


def _all_series(history: History) -> dict[str, SeriesSpec]:
    return {key: one for spec in history.setting.specs.values() for key, one in spec.series.items()}


def _column(history: History, series: str, name: str) -> SeriesSource:
    """A bare name is a column where a series of the case has it as a forecast, or else beside this one."""
    for one in _all_series(history).values():
        if name in (one.forecast, *(update.column for update in one.updates or ())):
            return one.source(name, forecast=True)
    beside = history.spec.series[series].source(name, forecast=True)
    # It is read in the file's own unit, whatever the series is converted to.
    keys = {key: getattr(beside, key) for key in beside.model_fields_set - {"unit", "rates"}}
    keys["scale"] = 1.0
    return SeriesSource.model_construct(**keys)
