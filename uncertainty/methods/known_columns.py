"""Columns that explain a series must be known at the gate. Here they are held against what the case says."""

from windbid.arrays import Floats
from windbid.errors import Fault, InputError, MissingDataError
from windbid.series.source import SeriesSource
from windbid.series.tables.table import fold
from windbid.series.times.calendar import DayTime
from windbid.uncertainty.history import History


def known_at_gate(history: History, source: SeriesSource, where: str) -> Floats:
    """The column's table, up to and with the delivery day. Faults are reported under the key `where`.

    A column that the case reads as measured or cleared is refused. For an update of a forecast that is
    published after the gate, the forecast as it stands at the gate takes its place.
    """
    calendar = history.setting.calendar
    gate = DayTime(calendar.gate_days_later, calendar.gate)
    try:
        for spec in history.setting.specs.values():
            for key, one in spec.series.items():
                if one.has_history and _is_same(source, one.source(one.column), history):
                    message = (
                        f"`{source.column or source.label}` is what `{key}` turns out to be, which is "
                        "not known at the gate; use a forecast of it"
                    )
                    raise InputError(Fault("", message))
                for update in one.updates or ():
                    is_later = DayTime.parse(update.published) > gate
                    if is_later and _is_same(source, one.source(update.column, forecast=True), history):
                        history.note(
                            f"`{update.column}` is published at {update.published}, after this gate, so the "
                            f"forecast of `{key}` that is known by then takes its place"
                        )
                        forecasts = history.forecasts_of(key)
                        assert forecasts is not None
                        return forecasts
        return history.known_ahead(source)
    except MissingDataError:
        raise
    except InputError as error:
        raise InputError(*(Fault(where, str(fault)) for fault in error.faults)) from None


def _is_same(first: SeriesSource, second: SeriesSource, history: History) -> bool:
    """Whether both read one column of one file, however they spell its name and choose its rows."""
    base = history.setting.base
    shared = {path.resolve() for path in first.paths(base)} & {path.resolve() for path in second.paths(base)}
    if not shared and first.file is not second.file:
        return False
    if first.sheet and second.sheet and fold(first.sheet) != fold(second.sheet):
        return False
    choices = [{fold(key): fold(value) for key, value in one.where.items()} for one in (first, second)]
    if any(choices[1].get(key, value) != value and "*" not in value for key, value in choices[0].items()):
        return False
    return fold(first.read(base, []).name) == fold(second.read(base, []).name)
