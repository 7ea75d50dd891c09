"""Settle a real day from its trades and its meter, in the same books as a simulated one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError, MissingDataError
from windbid.models.case.loading import case_factors, prepare, series_limits
from windbid.models.case.schema import Case
from windbid.models.day.auctions import cleared_prices
from windbid.models.day.meter_file import Meter, Readings
from windbid.models.day.missed import missed_in_words
from windbid.models.day.state import State, Step
from windbid.models.day.transitions import with_levels
from windbid.models.ledger import DecisionValues, Ledger
from windbid.models.markets.clearing import awards
from windbid.models.part import ConnectedAsset, Turn
from windbid.models.problem import Problem
from windbid.uncertainty.actuals import actual_value
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.stages import Stage


@dataclass(frozen=True, eq=False)
class MeteredDay:
    problem: Problem
    ledger: Ledger
    net_mw: Floats


class _Decided(dict[str, DecisionValues]):
    def __missing__(self, name: str) -> DecisionValues:
        raise _undecided(name)


def _undecided(name: str) -> InputError:
    advice = "give the result that decided it as --gate, or a column of that name in the meter file"
    return InputError(Fault(name, f"is needed to settle the day: {advice}"))


def settle_metered(
    case: Case, state: State, meter: Meter, notes: list[str], *, with_impact: bool = False
) -> MeteredDay:
    """What was metered is a fact, so no limit is held against it.

    The published imbalance price holds the plant's own impact already, unless the day was only simulated.
    """
    if case.balancing and case.balancing.impact and not with_impact:
        case = case.model_copy(update={"balancing": case.balancing.model_copy(update={"impact": 0.0})})
    case = with_levels(case, state.levels)
    values, missing = _actual_values(case, state, notes)
    day = Factor(
        "actual",
        "day_ahead",
        ("actual",),
        np.ones(1),
        {k: x[None, :] for k, x in values.items()},
        generated=True,
    )
    problem = prepare(case, [day], state=State(trades=state.trades, levels=state.levels))
    taken = {**state.taken, **awards(case, state.trades)}
    for part in case.parts():
        own = Readings(meter, part)
        taken |= {f"{part.label}.{name}": own[name] for name in own}
    for part in case.parts():
        try:
            taken = part.as_agreed(taken) | taken
        except KeyError as error:
            raise _undecided(error.args[0]) from None
    problem = replace(problem, state=replace(state, step=Step.DELIVERY, taken=taken, is_backed=False))
    decided = _Decided({name: DecisionValues(Stage.GATE, x) for name, x in taken.items()})
    ledger, net_mw = Ledger(problem, decided, np.array([0])), meter.net_mw()
    if np.abs(net_mw).max() > 2 * problem.size_mw:
        notes.append(
            f"{meter.name}: `net_mw` reaches {np.abs(net_mw).max():g}, far beyond the plant; is it in MW?"
        )
    parts = problem.parts()
    for part in (part for part in parts if part.TURN == Turn.ASSET):
        ledger.part = part
        part.settle_metered(ledger, Readings(meter, part))
    # Whatever has no column of its own, or is lost on the way, lies between the assets and the meter.
    ledger.unmetered_mw = net_mw - ledger.plant_injection()
    ledger.injections[None] = ledger.injections.get(None, ledger.zero) + ledger.unmetered_mw
    if not case.each(ConnectedAsset) and net_mw.any():
        notes.append(f"{meter.name}: the case has no plant, so all of `net_mw` counts as imbalance")
    for part in (part for part in parts if part.TURN != Turn.ASSET):
        ledger.part = part
        part.settle_metered(ledger, Readings(meter, part))
    _refuse_unpriced(case, ledger, missing)
    notes.extend(missed_in_words(each, problem.calendar, is_over=True) for each in ledger.missed_limits)
    return MeteredDay(problem, ledger, net_mw)


def _actual_values(case: Case, state: State, notes: list[str]) -> tuple[dict[str, Floats], dict[str, str]]:
    """Each series, and why those that are NaN could not be had. They may not be needed."""
    calendar, limits = case.delivery.calendar(), series_limits(case)
    wanted = {item.value for _, item in case.inputs() if isinstance(item.value, str)}
    values = {name: np.full(calendar.periods, np.nan) for name in sorted(wanted)}
    missing = dict.fromkeys(wanted, "it has no history column; set its values in the case")
    files = {name: spec for name, spec in case.uncertainty.items() if spec.file is not None}
    for factor in case_factors(case, [], [], files):
        values |= {key: paths[0] for key, paths in factor.series.items() if not np.ptp(paths, axis=0).any()}
    for name, spec in case.uncertainty.items():
        for key in (key for key, one in spec.series.items() if key in wanted and one.has_history):
            try:
                values[key] = actual_value(case.uncertainty, name, key, calendar, case.folder, limits, notes)
            except MissingDataError as error:
                missing[key] = str(error)
    if isinstance(price := case.day_ahead.price, str) and np.isnan(values[price]).any():
        values[price] = cleared_prices(case, case.day_ahead, state, notes)
    return values, {name: why for name, why in missing.items() if np.isnan(values[name]).any()}


def _refuse_unpriced(case: Case, ledger: Ledger, missing: Mapping[str, str]) -> None:
    unpriced = [source for source, cash in ledger.cash.items() if np.isnan(cash).any()]
    inputs = [
        (part, item) for part, item in case.inputs() if isinstance(item.value, str) and item.value in missing
    ]
    own = [(part, item) for part, item in inputs if part.label in unpriced and item.unit != "MW"]
    if unpriced:
        raise InputError(
            *(
                part.fault(item.key, f"needs the day's `{item.value}`, but {missing[str(item.value)]}")
                for part, item in own or inputs
            )
        )
