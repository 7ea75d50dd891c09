"""A backtest's days as tasks."""

import datetime as dt
from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from windbid.cluster.checkpoint import Checkpoint
from windbid.cluster.workers.packing import PackedCase, Packer, digest
from windbid.cluster.workers.pool import Pool
from windbid.cluster.workers.progress import showing_progress
from windbid.cluster.workers.tasks import Task, run_tasks
from windbid.errors import AuditError, InfeasibleError, InputError, NoSolutionError
from windbid.models.case.loading import CaseLike, load_case
from windbid.models.case.schema import Case
from windbid.runners.backtest.day import brought_up_to_date, run_day
from windbid.runners.backtest.strategies import Levels
from windbid.runners.solution import Failure, SolveOptions
from windbid.runners.stopping import Deadline
from windbid.version import __version__


def on_day(case: CaseLike, day: dt.date, overrides: Mapping[str, Any] | None = None) -> Case:
    return load_case(case, {**(overrides or {}), "delivery.day": day, "delivery.periods": None})


def run_days(
    case: Case,
    days: Sequence[dt.date],
    pool: Pool,
    options: SolveOptions,
    checkpoint: Checkpoint,
    deadline: Deadline,
) -> dict[dt.date, dict[str, Any]]:
    """For each day what `run_day` gives, or else a `status` and its `reason`."""
    packer = Packer()
    records = {day: {"status": "pending", "reason": "the run was stopped before this day"} for day in days}
    day_of: dict[str, dt.date] = {}
    tasks: dict[str, Task] = {}
    packer.pack(case)  # A file that cannot be read is the case's fault, not one day's.
    for day in days:
        try:
            packed = packer.pack(on_day(case, day))
        except InputError as error:
            records[day] = vars(Failure.of(error))
            continue
        day_of[key := digest("day", __version__, packed.document, options.as_key())] = day
        if (stored := checkpoint.usable(key, case)) and (stored := brought_up_to_date(stored, case)):
            records[day] = stored
        else:
            tasks[key] = Task(settle_day, packed, (options,))
    checkpoint.report(day_of.keys(), "days")
    for key, outcome in run_tasks(pool, tasks, packer.contents, "days", deadline):
        record = records[day_of[key]] = vars(outcome) if isinstance(outcome, Failure) else outcome
        if record["status"] in ("settled", "no_data", "infeasible"):
            checkpoint.add(key, record)
    return records


def run_days_in_turn(
    case: Case, days: Sequence[dt.date], options: SolveOptions, checkpoint: Checkpoint, deadline: Deadline
) -> dict[dt.date, dict[str, Any]]:
    """Like `run_days`, but each strategy starts a day where it ended the last one that was settled."""
    packer, levels = Packer(), dict[str, Levels]()
    records = {day: {"status": "pending", "reason": "the run was stopped before this day"} for day in days}
    packer.pack(case)
    with showing_progress("days", len(days)) as advance:
        for day in takewhile(lambda _: not deadline.passed, days):
            try:
                own = on_day(case, day)
                key = digest("carried day", __version__, packer.pack(own).document, options.as_key(), levels)
                if key not in checkpoint.records:
                    checkpoint.add(key, run_day(own, options, levels))
                records[day] = checkpoint.records[key]
                levels = checkpoint.records[key]["levels"]
            except (InputError, InfeasibleError, NoSolutionError, AuditError) as error:
                records[day] = vars(Failure.of(error))
            advance()
    return records


def settle_day(packed: PackedCase, folder: Path, options: SolveOptions) -> dict[str, Any]:
    record = run_day(packed.open(folder), options)
    return record | {"warnings": [packed.in_users_words(note, folder) for note in record["warnings"]]}
