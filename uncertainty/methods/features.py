"""What a regression may use besides a series' own past: its `features`, and its parent's series."""

from collections.abc import Iterator, Sequence

from windbid.arrays import Floats
from windbid.errors import Fault, InputError, MissingDataError
from windbid.series.source import SeriesSource
from windbid.series.tables.table import fold
from windbid.uncertainty.history import History
from windbid.uncertainty.spec import Feature


def features_of(history: History, series: str, features: Sequence[Feature]) -> Iterator[Floats]:
    """Each feature's table, up to and with the delivery day."""
    specs, where = history.setting.specs, f"uncertainty.{history.name}.features"
    all_series = {key: one for spec in specs.values() for key, one in spec.series.items()}
    for feature in features:
        if isinstance(feature, str) and feature in all_series:
            if (table := history.forecasts_of(feature)) is not None:
                yield table
            elif feature not in parents_of(history):
                message = (
                    f"`{feature}` is not known at the gate, and has no `forecast` to stand in for it. "
                    "Name one, or make this factor `given` the factor that holds it"
                )
                raise InputError(Fault(where, message))
            continue
        source = _column(history, series, feature) if isinstance(feature, str) else feature
        for key, one in all_series.items():
            if one.has_history and _is_same(source, one.source(one.column), history):
                message = (
                    f"`{source.column or source.label}` is what `{key}` turns out to be, which is not known "
                    "at the gate; use a forecast of it"
                )
                raise InputError(Fault(where, message))
        try:
            yield history.known_ahead(source)
        except MissingDataError:
            raise
        except InputError as error:
            raise InputError(*(Fault(where, str(fault)) for fault in error.faults)) from None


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


def _column(history: History, series: str, name: str) -> SeriesSource:
    """A bare name is a column where a series of the case has it as its forecast, or else beside this one."""
    for spec in history.setting.specs.values():
        for one in spec.series.values():
            if one.forecast == name:
                return one.source(name, forecast=True)
    return history.spec.series[series].source(name, forecast=True).model_copy(update={"scale": 1.0})


def _is_same(first: SeriesSource, second: SeriesSource, history: History) -> bool:
    base = history.setting.base
    shared = {path.resolve() for path in first.paths(base)} & {path.resolve() for path in second.paths(base)}
    same_rows = (bool(shared) or first.file is second.file) and first.where == second.where
    return same_rows and fold(first.column or "") == fold(second.column or "")
