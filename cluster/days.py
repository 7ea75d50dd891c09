"""A backtest's days as steps: each on its own, or in a chain that carries the plant's levels."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

from windbid.cluster.checkpoint import Checkpoint
from windbid.cluster.steps import Chain, Step, as_record, run_chains
from windbid.cluster.workers.packing import Packer
from windbid.cluster.workers.pool import Pool
from windbid.errors import InputError
from windbid.models.case.loading import CaseLike, load_case
from windbid.models.case.schema import Case
from windbid.models.migrations import CARRIED_DAY, DAY
from windbid.models.part import Asset
from windbid.runners.backtest.day import run_day
from windbid.runners.solution import Failure, SolveOptions
from windbid.runners.stopping import Deadline

Records = dict[dt.date, dict[str, Any]]
"""For each day what `run_day` gives, or else a `status` and its `reason`."""


def on_day(case: CaseLike, day: dt.date, overrides: Mapping[str, Any] | None = None) -> Case:
    """The case for another delivery day."""
    return load_case(case, {**(overrides or {}), "delivery.day": day, "delivery.periods": None})


def run_days(
    cases: Sequence[Case],
    days: Sequence[dt.date],
    pool: Pool | None,
    options: SolveOptions,
    checkpoint: Checkpoint,
    deadline: Deadline,
    *,
    carry: bool = False,
) -> list[Records]:
    """Backtest each case over these days. With `carry`, a day starts where the last settled one ended."""
    cases = [_without_yearly_costs(case) for case in cases]
    Packer().pack(cases[0])  # A file that cannot be read is the case's fault, not one day's.
    spans = [days] if carry else [[day] for day in days]
    chains = [_days_in_turn(case, span, options, carry) for span in spans for case in cases]
    done = run_chains(chains, pool, "days", len(cases) * len(days), checkpoint, deadline)
    return [
        {day: record for span in done[k :: len(cases)] for day, record in span.items()}
        for k in range(len(cases))
    ]


def _without_yearly_costs(case: Case) -> Case:
    """They change no day's result, so stored days serve for any costs."""
    labels = [
        x.label for x in case.tables() if isinstance(x, Asset) and "cost_per_year" in x.model_fields_set
    ]
    return load_case(case, {f"{label}.cost_per_year": None for label in labels})


def _days_in_turn(case: Case, days: Sequence[dt.date], options: SolveOptions, carry: bool) -> Chain[Records]:
    records: Records = {}
    levels: dict[str, Any] = {}
    for day in days:
        carried = (levels,) if carry else ()
        try:
            own = on_day(case, day)
        except InputError as error:
            records[day] = as_record(Failure.of(error))
            continue
        step = Step(CARRIED_DAY if carry else DAY, own, run_day, options, carried, keyed_by=carried)
        records[day] = as_record((yield step))
        levels = records[day].get("levels", levels)
    return records
