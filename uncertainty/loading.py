"""From a case's `[uncertainty]` tables to factors."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from windbid.errors import Fault, InputError, MissingDataError, collecting
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.dependencies import Dependencies
from windbid.uncertainty.factor import Factor, Limit
from windbid.uncertainty.files import KEY_COLUMNS, ScenarioFile
from windbid.uncertainty.generation import generate
from windbid.uncertainty.history import Setting, Timing
from windbid.uncertainty.outcomes import reduce_factor
from windbid.uncertainty.published import nearest_outcome, published_factor
from windbid.uncertainty.spec import FactorSpec

MAX_OUTCOMES = 100_000
MAX_DRAWS = 1_000_000
MAX_COMPARISONS = 10**9


def load_factors(
    specs: Mapping[str, FactorSpec],
    calendar: Calendar,
    base: Path,
    limits: Mapping[str, Limit],
    notes: list[str],
    faults: list[Fault],
    wanted: Collection[str] = (),
    timing: Timing | None = None,
) -> list[Factor]:
    """The factors that load, parents first. What is wrong with the others is added to `faults`.

    `wanted` are the series that the case uses: a scenario file may spell them with other case or spacing.
    Raises MissingDataError if nothing is wrong but that the history does not cover the day.
    """
    timing = timing or Timing()
    files: dict[str, ScenarioFile] = {}
    for name, spec in specs.items():
        if spec.file is not None:
            with collecting(faults):
                files[name] = ScenarioFile(name, spec, base, {*wanted, *limits})
    names = {name: files[name].columns if name in files else specs[name].series for name in specs}
    parents = Dependencies(specs, _owners(names, faults)).parents(faults)

    factors: dict[str, Factor] = {}
    left_out: dict[str | None, set[str]] = {}
    uncovered: list[Fault] = []
    setting = Setting(specs, calendar, base, limits, [], timing)
    for name, parent_name in _in_use(parents, names, wanted, timing.optional).items():
        spec, parent = specs[name], factors.get(parent_name or "")
        if parent_name and parent is None:
            continue
        try:
            if name in files:
                gone = left_out.get(parent_name, set())
                whole = files[name].factor(calendar.periods, parent, gone, limits, setting.notes)
                is_published = whole.series.keys() & timing.published.keys() and len(parent or [1]) == 1
                factors[name] = reduce_factor(whole, spec, parent) if spec.keep else whole
                if is_published:
                    factors[name] = nearest_outcome(whole, timing.published)
                elif spec.keep and spec.revealed == "day_ahead" and len(parent or [1]) == 1:
                    factors[name] = replace(
                        factors[name], unreduced=whole.series, unreduced_probability=whole.probability
                    )
                left_out[name] = files[name].left_out | set(whole.labels) - set(factors[name].labels)
            elif spec.series and spec.series.keys() <= timing.published.keys():
                factors[name] = published_factor(name, spec, parent, timing.published)
            elif spec.file is None:
                _check_size(name, len(parent) if parent else 1, specs, parents)
                factors[name] = generate(name, parent, factors, setting)
        except MissingDataError as error:
            uncovered.extend(error.faults)
        except InputError as error:
            faults.extend(fault for fault in error.faults if fault not in faults)
    notes.extend(note for note in dict.fromkeys(setting.notes) if note not in notes)
    if uncovered and not faults:
        raise MissingDataError(*uncovered)
    faults.extend(uncovered)
    return list(factors.values())


def _in_use(
    parents: Mapping[str, str | None],
    names: Mapping[str, Iterable[str]],
    wanted: Collection[str],
    optional: Collection[str],
) -> dict[str, str | None]:
    """Without the optional factors that hold no wanted series and are no other's parent."""
    used = {name for name in parents if name not in optional or set(names[name]) & set(wanted)}
    for name in reversed(list(parents)):
        if name in used and (parent := parents[name]):
            used.add(parent)
    return {name: parent for name, parent in parents.items() if name in used}


def _owners(names: Mapping[str, Iterable[str]], faults: list[Fault]) -> dict[str, str]:
    owners: dict[str, str] = {}
    for factor, series_names in names.items():
        for series in series_names:
            if owners.setdefault(series, factor) != factor:
                message = f"the series `{series}` is in `{owners[series]}` too; rename one of them"
                faults.append(Fault(f"uncertainty.{factor}", message))
            if series.lower() in KEY_COLUMNS:
                message = "this name is taken by a column of scenario files; rename the series"
                faults.append(Fault(f"uncertainty.{factor}.series.{series}", message))
    return owners


def _check_size(
    name: str, parent_count: int, specs: Mapping[str, FactorSpec], parents: Mapping[str, str | None]
) -> None:
    """Refuse a factor that is too large, or has such a descendant, before anything is drawn."""
    spec = specs[name]
    samples = spec.sample_count
    outcomes = parent_count * (spec.keep or samples)
    draws = samples * (parent_count if spec.draws_under_each_parent else 1)
    for count, limit, what in (
        (outcomes, MAX_OUTCOMES, "outcomes"),
        (draws, MAX_DRAWS, "draws"),
        (draws * samples if spec.keep else 0, MAX_COMPARISONS, "pairs of samples to compare"),
    ):
        if count > limit:
            message = (
                f"{count:,} {what} under {parent_count:,} parents are above the limit of {limit:,} a factor. "
                "Lower `samples` or `keep`, here or in the factors above it"
            )
            raise InputError(Fault(f"uncertainty.{name}", message))
    for child, parent in parents.items():
        if parent == name and specs[child].file is None:
            _check_size(child, outcomes, specs, parents)
