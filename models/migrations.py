"""What becomes of work that an earlier release stored: it is used, brought up to date, or run again.

Each stored record names the revision of the rules that it was computed under. A release that corrects a
result raises `REVISION` and adds a line to `MIGRATIONS`. Work that no line applies to is used as it is.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from windbid.errors import AuditError
from windbid.models.audit import audit
from windbid.models.case.schema import Case, Schema

REVISION = 3
"""1 and 2 are those of release 1.0, whose first builds wrote none. 3 came with release 1.1."""

Record = Mapping[str, Any]
"""A point's row, a day's accounts, or a result's `problem` and `decisions`."""

POINT, DAY, CARRIED_DAY, RESULT = "point", "day", "carried day", "result"


@dataclass(frozen=True)
class Migration:
    """One correction, for the stored records of these `kinds` that it `applies` to."""

    revision: int
    """Records of earlier revisions go through it."""
    kinds: tuple[str, ...]
    reason: str
    applies: Callable[[Case, Record], bool]
    change: Callable[[Record], Record] | None = None
    """Brings a record up to date. Without it, the work is run again."""


class Migrated(NamedTuple):
    """What has become of a stored record."""

    record: dict[str, Any] | None
    """None if the work must be run again."""
    reason: str = ""
    """Why it must."""


def migrate(kind: str, revision: int, case: Case, record: Record) -> Migrated:
    """Take a record of this kind, stored for this case under that revision, through the later migrations."""
    for step in MIGRATIONS:
        if revision < step.revision and kind in step.kinds and step.applies(case, record):
            if step.change is None:
                return Migrated(None, step.reason)
            record = step.change(record)
    return Migrated(dict(record))


def revision_of_result(content: Mapping[str, Any]) -> int:
    """Of a solution.npz. Release 1.0 wrote no revision, and only its later builds wrote a `schema`."""
    problem = content["problem"]
    if "schema" not in problem or BEYOND_THE_LINES in problem["notes"]:
        return 1
    return 2 if BELOW_THE_FEES in problem["notes"] else int(content.get("revision", 2))


BEYOND_THE_LINES = (
    "an earlier windbid made these bids, and they offer more energy or reserve than the lines can carry; "
    "solve the case again"
)
BELOW_THE_FEES = "an earlier windbid made these curves, and they sell at prices that do not cover the fees"
_UNTRIED_CURVE = (
    "stored by release 1.0, which did not try a battery's curve on fresh prices, so it may promise more than "
    "a point that is solved now; delete checkpoint.jsonl to solve it again"
)
_OLD_DEFAULTS = "stored when the default methods were others; delete checkpoint.jsonl to run it again"


def _has_network(case: Case, _: Record) -> bool:
    return case.network is not None


def _breaks_the_lines(case: Case, record: Record) -> bool:
    if case.network is None:
        return False
    try:
        audit(record["problem"], record["decisions"])
    except AuditError:
        return True
    return False


def _ignoring_the_lines(record: Record) -> Record:
    problem = record["problem"]
    notes = tuple(dict.fromkeys([*problem.notes, BEYOND_THE_LINES]))
    return {**record, "problem": replace(problem, lines_limit_bids=False, notes=notes)}


def _curve_ignored_fees(case: Case, record: Record) -> bool:
    has_fees = case.day_ahead.fee or (case.grid and case.grid.export_fee)
    return bool(has_fees and case.curtailable_mw and record["problem"].market.offer != "quantity")


def _ignoring_the_fees(record: Record) -> Record:
    problem = record["problem"]
    notes = tuple(dict.fromkeys([*problem.notes, BELOW_THE_FEES]))
    return {**record, "problem": replace(problem, fees_raise_break_even=False, notes=notes)}


def _uses_default_method(case: Case, _: Record) -> bool:
    return any(spec.file is None and spec.method is None for spec in case.uncertainty.values())


def _noting(text: str) -> Callable[[Record], Record]:
    return lambda record: {**record, "warnings": [*record.get("warnings", ()), text]}


def _lacks_curtailed_forecast(_: Case, record: Record) -> bool:
    return record["status"] == "settled" and "curtailed_forecast" not in record["strategies"]


def _would_have_curtailed(case: Case, record: Record) -> bool:
    if not (case.curtailable_mw and _lacks_curtailed_forecast(case, record)):
        return False
    return bool(min(record["strategies"]["point_forecast"]["periods"]["price"]) < 0)


def _with_curtailed_forecast(record: Record) -> Record:
    stored = dict(record["strategies"])
    stored["curtailed_forecast"] = stored["point_forecast"]
    stored["perfect_foresight"] = stored.pop("perfect_foresight")
    return {**record, "strategies": stored}


def _has_no_answer(_: Case, record: Record) -> bool:
    return record["status"] in ("infeasible", "stalled", "no_data")


def _hedged_own_limits(case: Case, record: Record) -> bool:
    return record.get("method") == "ph" and Schema.of(case) != Schema()


def _has_untried_curve(case: Case, record: Record) -> bool:
    is_generated = any(
        case.day_ahead.price in spec.series
        for spec in case.uncertainty.values()
        if isinstance(case.day_ahead.price, str)
    )
    is_fitted = case.day_ahead.offer == "curve" and case.day_ahead.points is None
    return bool("objective" in record and case.battery and is_fitted and is_generated)


def _is_dispatched(case: Case, _: Record) -> bool:
    """Otherwise the plant only follows its cleared schedule, which no dispatch changes."""
    is_measured = any(isinstance(item.value, str) and item.unit == "MW" for _, item in case.inputs())
    return bool(is_measured or case.balancing or case.reserve_product or case.reserve or case.intraday)


def _bids_again_or_by_curve(case: Case, _: Record) -> bool:
    return bool(case.auction or case.day_ahead.offer == "curve")


_ALL_DAYS = (DAY, CARRIED_DAY)
MIGRATIONS = (
    Migration(
        2,
        (POINT, *_ALL_DAYS),
        "release 1.0 let bids go beyond what the network's lines can carry",
        _has_network,
    ),
    Migration(2, (RESULT,), BEYOND_THE_LINES, _breaks_the_lines, _ignoring_the_lines),
    Migration(3, (RESULT,), BELOW_THE_FEES, _curve_ignored_fees, _ignoring_the_fees),
    Migration(2, (POINT, *_ALL_DAYS), _OLD_DEFAULTS, _uses_default_method, _noting(_OLD_DEFAULTS)),
    Migration(2, _ALL_DAYS, "release 1.0 had no `curtailed_forecast`", _would_have_curtailed),
    Migration(2, _ALL_DAYS, "no price was negative", _lacks_curtailed_forecast, _with_curtailed_forecast),
    Migration(
        3,
        (POINT, *_ALL_DAYS),
        "release 1.1 finds bids, or reads data, where 1.0 could not",
        _has_no_answer,
    ),
    Migration(
        3, (POINT,), "hedging in release 1.0 could prove a false bound for a user's part", _hedged_own_limits
    ),
    Migration(3, (POINT,), _UNTRIED_CURVE, _has_untried_curve, _noting(_UNTRIED_CURVE)),
    Migration(
        3,
        _ALL_DAYS,
        "release 1.1 dispatches the plant on what has been measured so far, and so earns differently",
        _is_dispatched,
    ),
    Migration(
        3,
        _ALL_DAYS,
        "release 1.1 tries a store's curves on fresh prices, drops no auction, and records published prices",
        _bids_again_or_by_curve,
    ),
)
