"""From a case file to a problem, reporting every fault at once."""

import os
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, get_args, get_origin

from pydantic import TypeAdapter, ValidationError

from windbid.arrays import Floats
from windbid.errors import Fault, InputError, MissingDataError, collecting, suggestion
from windbid.models.case.overrides import with_overrides
from windbid.models.case.schema import Case, Schema
from windbid.models.case.schema_faults import schema_faults
from windbid.models.day.auctions import (
    calendar_at,
    closed_before,
    from_period,
    scenarios_at,
    without_stand_in,
)
from windbid.models.day.state import State
from windbid.models.markets.bidding import Bidding
from windbid.models.part import Named
from windbid.models.problem import Problem
from windbid.models.values import Input
from windbid.series.formats.text import read_text
from windbid.series.source import SeriesSource, day_values
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.factor import Factor, Limit
from windbid.uncertainty.loading import load_factors
from windbid.uncertainty.spec import FactorSpec
from windbid.uncertainty.stages import KNOWN_FROM, Stage
from windbid.uncertainty.tree import Tree

CaseLike: TypeAlias = Case | str | os.PathLike[str] | Mapping[str, Any]

MAX_SCENARIO_PERIODS = 30_000_000


def load_case(
    source: CaseLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
) -> Case:
    """Read a case from a file or a dictionary, or copy one, with dotted keys changed as `--set` does.

    File paths in it are relative to `folder`: by default the case file's, or else the current one.
    """
    folder = None if folder is None else Path(folder)
    if isinstance(source, Case):
        if not overrides and folder is None:
            return source
        return from_document(
            source.document(), Schema.of(source), overrides, folder or source.folder, source.file
        )
    if isinstance(source, Mapping):
        return from_document(source, Schema(), overrides, folder)
    file = Path(source) / "case.toml" if Path(source).is_dir() else Path(source)
    return from_document(read_toml(file), Schema(), overrides, folder or file.parent, file)


def from_document(
    document: Mapping[str, Any],
    schema: Schema,
    overrides: Mapping[str, Any] | None = None,
    folder: Path | None = None,
    file: Path | None = None,
) -> Case:
    """A checked case from a case file's tables. Raises InputError with every fault that is found."""
    faults: list[Fault] = []
    document = with_overrides(document, overrides or {}, faults)
    model = schema.knowing(document).model
    try:
        case = model.model_validate(document)
    except ValidationError as error:
        faults.extend(schema_faults(error, model, document))
        case = _sound_tables(document, model)
    case._file, case._folder = file, (folder or Path()).absolute()
    if case.delivery is not None:
        faults.extend(_key_faults(case, case.delivery.calendar()))
        if faults:
            with collecting(faults):
                _gather_data(
                    case, None, [], faults, len(case.uncertainty) == len(document.get("uncertainty", ()))
                )
    _raise_any(faults, case)
    return case


def prepare(
    case: Case, factors: Sequence[Factor] | None = None, notes: Sequence[str] = (), state: State | None = None
) -> Problem:
    """Read or generate the case's scenarios, unless they are given, and check the case against them."""
    faults: list[Fault] = []
    all_notes = list(notes)
    state = state or State()
    if case.reserve_auction(state.auction) and case.day_ahead.offer == "exclusive":
        # These are not the day-ahead bids yet, and one schedule is enough to value the reserve against.
        case = case.model_copy(update={"day_ahead": case.day_ahead.model_copy(update={"offer": "quantity"})})
    case = without_stand_in(case, [*closed_before(case, state.auction), case.market(state.auction)])
    factors, columns = _gather_data(case, factors, all_notes, faults, state=state)
    _raise_any(faults, case)
    problem = Problem(case, calendar_at(case, state.auction), Tree(factors), columns, state=state)
    problem = from_period(problem, state.first_period)
    if (cells := len(problem.tree) * problem.calendar.periods) > MAX_SCENARIO_PERIODS:
        message = f"scenarios × periods is {cells:,}, and the limit is {MAX_SCENARIO_PERIODS:,}; lower `keep`"
        faults.append(Fault("uncertainty", message))
    else:
        faults.extend(fault for part in case.parts() for fault in part.data_faults(problem))
    _raise_any(faults, case)
    all_notes.extend(note for part in case.parts() for note in part.warnings(problem))
    return replace(problem, notes=tuple(dict.fromkeys(all_notes)))


def prepare_again(problem: Problem, case: Case, notes: Sequence[str] = ()) -> Problem:
    """The problem's scenarios and its point in the day, for another case."""
    again = prepare(case, problem.tree.factors, notes, problem.state)
    return replace(again, negative_periods_before=problem.negative_periods_before)


def case_factors(
    case: Case,
    notes: list[str],
    faults: list[Fault],
    specs: Mapping[str, FactorSpec] | None = None,
    state: State | None = None,
) -> list[Factor]:
    """Read or generate the case's factors, or other `specs` for the same series."""
    state = state or State()
    wanted = {item.value for _, item in case.inputs(state.auction) if isinstance(item.value, str)}
    specs, timing = scenarios_at(case, state, case.uncertainty if specs is None else specs, notes)
    calendar, limits = calendar_at(case, state.auction), series_limits(case)
    return load_factors(specs, calendar, case.folder, limits, notes, faults, wanted, timing)


def series_limits(case: Case) -> dict[str, Limit]:
    """What is physically possible for each series, given the assets that it feeds."""
    limits: dict[str, Limit] = {}
    for part, item in case.inputs():
        if isinstance(item.value, str) and item.lower > -float("inf"):
            limit = Limit(item.lower, item.upper, f"{part.label}.{item.upper_key or item.key}")
            limits[item.value] = min(limits.get(item.value, limit), limit, key=lambda each: each.upper)
    return limits


def read_toml(file: Path, advice: str = "") -> dict[str, Any]:
    """A TOML file with any line endings. `advice` is added to the error if it is not valid."""
    try:
        return tomllib.loads(read_text(file).replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(Fault(str(file), f"not valid TOML: {error}{advice}")) from None


def _raise_any(faults: list[Fault], case: Case) -> None:
    """Faults that name only a key get the case file's name."""
    if faults:
        prefix = f"{case.file}: " if case.file else ""
        is_key = [
            fault.where.split(".")[0] in type(case).model_fields or "." not in fault.where for fault in faults
        ]
        raise InputError(
            *(replace(f, where=prefix + f.where) if key else f for f, key in zip(faults, is_key, strict=True))
        )


def _sound_tables(document: Mapping[str, Any], model: type[Case]) -> Case:
    """The tables that are valid alone, so that the checks beyond the schema can still run on them."""

    def valid(annotation: Any, table: Any) -> Any:
        try:
            return TypeAdapter(annotation).validate_python(table)
        except ValidationError:
            return None

    tables: dict[str, Any] = {"delivery": None, "day_ahead": None}
    for key, field in model.model_fields.items():
        table, kind, inner = document.get(key), get_origin(field.annotation), get_args(field.annotation)
        if kind is list and isinstance(table, list):
            tables[key] = list(filter(None, (valid(inner[0], item) for item in table)))
        elif kind is dict and isinstance(table, dict):
            tables[key] = {name: spec for name, item in table.items() if (spec := valid(inner[1], item))}
        elif table is not None and (part := valid(field.annotation, table)) is not None:
            tables[key] = part
    case = model.model_construct(**tables)
    case._is_whole = False
    return case


def _key_faults(case: Case, calendar: Calendar) -> Iterator[Fault]:
    if not case.assets() and case.is_whole:
        yield Fault("wind", "the case has no asset; add a [[wind]] farm, a [[battery]] or another")
    assets = {asset.label for asset in case.assets()}
    for label, count in Counter(part.label for part in case.each(Named)).items():
        if count > 1:
            yield Fault(
                label,
                f"{count} {'assets' if label in assets else 'tables'} have this name; each needs its own",
            )
    for part in case.parts():
        yield from part.faults(case, calendar)
    for asset in case.assets():
        for key, size in zip(("per_mw", "per_mwh"), asset.rating(), strict=True):
            if size is None and getattr(asset.cost_per_year, key, False):
                message = (
                    f"it has no size in {'MW' if key == 'per_mw' else 'MWh'}; give one number for the year"
                )
                yield asset.fault(f"cost_per_year.{key}", message)
    stages = [*KNOWN_FROM, *(auction.name for auction in (*case.auction, *case.reserve_auctions()))]
    for name, spec in case.uncertainty.items():
        if spec.revealed not in stages:
            yield Fault(
                f"uncertainty.{name}.revealed", f"is `{spec.revealed}`; {suggestion(spec.revealed, stages)}"
            )
    for part, item in case.inputs(*stages):
        if isinstance(item.value, list) and len(item.value) != calendar.periods:
            yield part.fault(
                item.key, f"has {len(item.value)} numbers, but the day has {calendar.periods} periods"
            )
        elif isinstance(item.value, str) and item.needed_by == Stage.GATE:
            message = "must be certain at the gate: give a number, a list or a column of a file"
            yield part.fault(item.key, f"is `{item.value}`, which names an uncertain series, but {message}")
        elif isinstance(item.value, SeriesSource) and calendar.day is None:
            yield part.fault(item.key, "a column of a file needs delivery.day")
        elif isinstance(item.value, float | list):
            numbers = item.value if isinstance(item.value, list) else [item.value]
            yield from (part.fault(item.key, message) for message in _outside(item, numbers))


def _outside(item: Input, numbers: Sequence[float]) -> Iterator[str]:
    if min(numbers) < item.lower:
        yield f"{min(numbers):g} is below {item.lower:g}"
    if max(numbers) > item.upper:
        yield f"{max(numbers):g} is above {item.upper_key}{item.upper_key and ' = '}{item.upper:g}"


def _gather_data(
    case: Case,
    factors: Sequence[Factor] | None,
    notes: list[str],
    faults: list[Fault],
    all_factors: bool = True,
    state: State | None = None,
) -> tuple[Sequence[Factor], tuple[tuple[SeriesSource, Floats], ...]]:
    state = state or State()
    calendar = calendar_at(case, state.auction)
    if factors is None:
        specs = {name: spec for name, spec in case.uncertainty.items() if all_factors or spec.stands_alone}
        factors = case_factors(case, notes, faults, specs, state)
        later = {name for name, spec in specs.items() if any(spec.revealed == x.name for x in case.auction)}
        all_factors &= {factor.name for factor in factors} | (set() if faults else later) >= set(
            case.uncertainty
        )
    holder = {name: factor for factor in factors for name in factor.series}
    columns = []
    for part, item in case.inputs(state.auction):
        if isinstance(item.value, SeriesSource) and calendar.day is not None:
            try:
                columns.append((item.value, day_values(item.source(), calendar, case.folder, notes)))
                faults.extend(part.fault(item.key, text) for text in _outside(item, columns[-1][1].tolist()))
            except MissingDataError:
                raise
            except InputError as error:
                faults.extend(error.faults)
        elif not isinstance(item.value, str) or item.needed_by == Stage.GATE:
            continue
        elif item.value not in holder:
            if all_factors:
                advice = suggestion(item.value, holder)
                faults.append(
                    part.fault(item.key, f"no [uncertainty] factor has a series `{item.value}`; {advice}")
                )
        elif (factor := holder[item.value]).stage > item.needed_by:
            latest = next(word for word, stage in KNOWN_FROM.items() if stage == item.needed_by)
            latest = part.market_name if isinstance(part, Bidding) else latest
            revealed = (
                case.uncertainty[factor.name].revealed if factor.name in case.uncertainty else factor.revealed
            )
            message = (
                f"`{item.value}` must be revealed by `{latest}`, but uncertainty.{factor.name} has "
                f'revealed = "{revealed}"'
            )
            faults.append(part.fault(item.key, message))
    return factors, tuple(columns)
