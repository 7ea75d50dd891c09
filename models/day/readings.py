"""Where the plant stands within a day, and what the weather has done, from the meter's readings so far."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InputError
from windbid.models.answers import Store
from windbid.models.day.auctions import source_of
from windbid.models.day.meter_file import Meter, Readings
from windbid.models.day.state import Levels
from windbid.models.day.stores import added_mwh, power_adding
from windbid.models.ledger import DecisionValues, Ledger
from windbid.models.part import INJECTION, Asset, ConnectedAsset, Part
from windbid.models.problem import Problem
from windbid.models.site.grid import Grid
from windbid.uncertainty.published import day_so_far
from windbid.uncertainty.stages import Stage


def metered_levels(problem: Problem, meter: Meter | None, notes: list[str]) -> Levels:
    """The levels once the meter's periods are over. A part without readings stays at its initial keys."""
    levels = {}
    for part in problem.parts() if meter is not None and meter.periods else ():
        assert meter is not None
        store = part.storage(problem) if isinstance(part, Asset) else None
        day = (
            _store_columns(problem, part, store, meter, notes)
            if store
            else _other_columns(problem, part, meter)
        )
        with suppress(KeyError):
            if day and (keys := part.end_state(problem, day, meter.periods)):
                levels[part.label] = keys
    return levels


def _store_columns(
    problem: Problem, part: Part, store: Store, meter: Meter, notes: list[str]
) -> dict[str, Floats]:
    """Its level from the last reading of it, moved on by any later readings of its power."""
    readings, periods, hours = Readings(meter, part), meter.periods, problem.calendar.period_hours
    name = readings.column(INJECTION)
    if name is None and len(problem.case.each(ConnectedAsset)) == 1:
        name = meter.find("net_mw", "net")
    level_name = meter.find(*(f"{x}_mwh" for x in readings.names), f"{part.label}.{store.level_name}")
    stored = meter.levels(level_name) if level_name else np.full(problem.calendar.periods, np.nan)
    known = int(np.flatnonzero(~np.isnan(stored)).max(initial=-1)) + 1
    if not known and name is None:
        return {}
    level = stored[known - 1] if known else store.initial_mwh
    power = meter.values(name, known) if name else _power_between(store, stored, known, hours)
    if name is None and known < periods:
        notes.append(f"{meter.name}: `{level_name}` ends with period {known}, and that level is taken as now")
    for t in range(known, periods):
        level = store.retention * level + float(added_mwh(store, power[t], hours))
    size = float(getattr(part, "energy_mwh", np.inf))
    if not -problem.tolerance_mw <= level <= size + problem.tolerance_mw:
        notes.append(
            f"{meter.name} puts {part.label} at {level:.4g} MWh, and it is taken to be within 0 to {size:g}"
        )
    power = np.nan_to_num(power)[None, :]
    return {
        store.level_name: np.full(power.shape, level),
        store.charge_name: np.maximum(-power, 0.0),
        store.discharge_name: np.maximum(power, 0.0),
    }


def _power_between(store: Store, stored_mwh: Floats, known: int, hours: float) -> Floats:
    """The net power that the first `known` levels imply, so that cycles and ramps count. Later it is zero."""
    levels = np.append(store.initial_mwh, stored_mwh[:known])
    read = np.flatnonzero(~np.isnan(levels))
    levels = np.interp(np.arange(len(levels)), read, levels[read])
    power = power_adding(store, levels[1:] - store.retention * levels[:-1], hours)
    return np.pad(power, (0, len(stored_mwh) - known))


def _other_columns(problem: Problem, part: Part, meter: Meter) -> dict[str, Floats]:
    """What its own `settle_metered` makes of the readings, if it has some."""
    if not isinstance(part, Asset):
        net_mw = _net_at(problem, part, meter) if isinstance(part, Grid) and part.peak_fee else None
        return {} if net_mw is None else {"net_mw": net_mw[None, :]}
    if type(part).end_state is Part.end_state:
        return {}
    readings, taken = Readings(meter, part), problem.state.taken
    with suppress(InputError, KeyError):
        own = {f"{part.label}.{name}": readings[name] for name in readings}
        decided = {name: DecisionValues(Stage.GATE, x) for name, x in (dict(taken) | own).items()}
        ledger = Ledger(problem, decided, np.array([0]))
        ledger.part = part
        part.settle_metered(ledger, readings)
        return dict(ledger.of(part))
    return {}


def _net_at(problem: Problem, connection: Grid, meter: Meter) -> Floats | None:
    """A connection's net power so far. A site's reading is its own column, or the sum of its assets'."""
    case = problem.case

    def metered(site: str | None) -> Floats | None:
        table = None if site is None else case.connection_of(site)
        if table is not None and (name := Readings(meter, table).column(INJECTION)):
            return meter.values(name)
        names = [Readings(meter, asset).column(INJECTION) for asset in case.assets_at(site)]
        nothing = np.zeros(problem.calendar.periods)
        return sum((meter.values(x) for x in names if x), nothing) if all(names) else None

    whole = meter.find("net_mw", "net")
    return connection.net_from_readings(case, metered, meter.values(whole) if whole else None)


def measured_so_far(
    problem: Problem, periods: int, meter: Meter | None, notes: list[str]
) -> dict[str, Floats]:
    """Each series of delivery in that many periods: from its history, or else from its farm's meter."""
    case, calendar, measured = problem.case, problem.calendar, {}
    for name, factor in problem.tree.factor_of.items():
        if factor.stage != Stage.DELIVERY:
            continue
        values = np.full(calendar.periods, np.nan)
        is_speed = (
            factor.name in case.uncertainty and case.uncertainty[factor.name].chosen_method == "wind_speed"
        )
        if (source := source_of(case, name)) and calendar.day and periods and not is_speed:
            values = day_so_far(source, calendar, case.folder, notes, calendar.starts_utc[periods])
        for output_mw in _metered_output(problem, name, meter):
            values = np.where(np.isnan(values), output_mw, values)
        measured[name] = np.where(np.arange(calendar.periods) < periods, values, np.nan)
    return measured


def _metered_output(problem: Problem, series: str, meter: Meter | None) -> Iterator[Floats]:
    """Of the farms with that series. Where one may have been held back, its meter does not show the wind."""
    for farm in problem.case.assets():
        if meter is None or getattr(farm, "output", None) != series:
            continue
        if (name := Readings(meter, farm).column(INJECTION)) is None:
            continue
        output_mw, net = meter.so_far(name), meter.find("net_mw", "net")
        is_held = output_mw >= 0.99 * np.asarray(farm.power_range_mw(problem)[1])
        is_held &= getattr(farm, "available_mw", None) is not None
        if farm.can_stop:
            price = problem.paths(problem.case.day_ahead.price).mean(problem.tree.probability)
            is_held |= price < farm.break_even(problem).price
            is_held |= (meter.so_far(net) if net else output_mw) >= 0.99 * problem.connection_mw[1]
            is_held |= output_mw >= 0.99 * problem.site_limits_mw(getattr(farm, "site", None))[1]
        yield np.where(is_held, np.nan, output_mw)
