"""A backtest's days as steps: each on its own, or in a chain that carries the plant's levels."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from windbid.cluster.checkpoint import Checkpoint
from windbid.cluster.points import scenarios_key
from windbid.cluster.steps import Chain, Shared, Step, as_record, run_chains
from windbid.cluster.workers.packing import Packer
from windbid.cluster.workers.pool import Pool
from windbid.errors import InputError
from windbid.models.case.loading import CaseLike, load_case
from windbid.models.case.schema import Case
from windbid.models.day.transitions import carried_to
from windbid.models.keys import digest, work_key
from windbid.models.markets.short_term import ShortTermMarket
from windbid.models.migrations import CARRIED_DAY, DAY
from windbid.models.part import Asset
from windbid.runners.backtest.accounts import accounts
from windbid.runners.backtest.day import Carried, Day, prepare_day, run_prepared_day, run_references
from windbid.runners.own_policies import policy_key
from windbid.runners.policy import Policy
from windbid.runners.solution import Failure, SolveOptions
from windbid.runners.stopping import Deadline

Records = dict[dt.date, dict[str, Any]]
"""For each day what `run_day` gives, or else a `status` and its `reason`."""

# Which strategies a step runs.
_ALL, _OWN, _REFERENCES = "all", "own", "references"


def on_day(case: CaseLike, day: dt.date, overrides: Mapping[str, Any] | None = None) -> Case:
    """The case for another delivery day."""
    return load_case(case, {**(overrides or {}), "delivery.day": day, "delivery.periods": None})


@dataclass(frozen=True)
class _Plan:
    """What every day of one backtest has in common."""

    options: SolveOptions
    carry: bool
    policies: tuple[Policy, ...]
    shared: Shared | None

    @cached_property
    def policy_keys(self) -> tuple[Any, ...]:
        return tuple(map(policy_key, self.policies))


def run_days(
    cases: Sequence[Case],
    days: Sequence[dt.date],
    pool: Pool | None,
    options: SolveOptions,
    checkpoint: Checkpoint,
    deadline: Deadline,
    *,
    carry: bool = False,
    policies: Sequence[Policy] = (),
) -> list[Records]:
    """Backtest each case over these days. With `carry`, a day starts where the last settled one ended.

    Cases share a day's scenarios where those are the same, and its references where those are.
    """
    cases, packer = [_without_yearly_costs(case) for case in cases], Packer()
    packer.pack(cases[0])  # A file that cannot be read is the case's fault, not one day's.
    plan = _Plan(options, carry, tuple(policies), _SCENARIOS if len(cases) > 1 else None)
    plain = [_as_references_see(case) for case in cases]
    keys = [work_key(DAY, case.document()) for case in plain]
    jobs: dict[tuple[int | str, str], Case] = {}
    for k, (case, key) in enumerate(zip(cases, keys, strict=True)):
        is_shared = keys.count(key) > 1
        jobs[k, _OWN if is_shared else _ALL] = case
        if is_shared:
            jobs[key, _REFERENCES] = plain[k]
    spans = [days] if carry else [[day] for day in days]
    chains = [_days_in_turn(case, span, plan, which) for span in spans for (_, which), case in jobs.items()]
    done = run_chains(chains, pool, "days", len(jobs) * len(days), checkpoint, deadline)
    records = {
        job: {day: record for span in done[k :: len(jobs)] for day, record in span.items()}
        for k, job in enumerate(jobs)
    }
    return [
        records.get((k, _ALL))
        or {day: _joined(records[k, _OWN][day], records[key, _REFERENCES][day]) for day in days}
        for k, key in enumerate(keys)
    ]


def _without_yearly_costs(case: Case) -> Case:
    """They change no day's result, so stored days serve for any costs."""
    labels = [
        x.label for x in case.tables() if isinstance(x, Asset) and "cost_per_year" in x.model_fields_set
    ]
    return load_case(case, {f"{label}.cost_per_year": None for label in labels})


def _as_references_see(case: Case) -> Case:
    """They bid quantities. An exclusive group stays, since its prices are drawn in greater number."""
    curves = [x.label for x in case.auctions() if x.offer != "exclusive"]
    return load_case(case, {f"{x}.{key}": None for x in curves for key in ("offer", "points")})


def _joined(own: dict[str, Any], references: dict[str, Any]) -> dict[str, Any]:
    for record in (own, references):
        if record["status"] != "settled":
            return record
    warnings = list(dict.fromkeys([*own["warnings"], *references["warnings"]]))
    return own | {"strategies": own["strategies"] | references["strategies"], "warnings": warnings}


def _days_in_turn(case: Case, days: Sequence[dt.date], plan: _Plan, which: str) -> Chain[Records]:
    records: Records = {}
    levels: Carried | None = {} if plan.carry else None
    for before, day in zip([days[0], *days], days, strict=False):
        if levels and "levels" not in records[before]:
            levels = {name: carried_to(case, each, before, day) for name, each in levels.items()}
        try:
            own = on_day(case, day)
        except InputError as error:
            records[day] = as_record(Failure.of(error))
            continue
        keyed_by = (
            *([] if levels is None else [levels]),
            *([] if which == _ALL else [which]),
            *([] if which == _REFERENCES else plan.policy_keys),
        )
        kind, arguments = CARRIED_DAY if plan.carry else DAY, (levels, plan.policies, which)
        records[day] = as_record(
            (yield Step(kind, own, backtest_day, plan.options, arguments, keyed_by, plan.shared))
        )
        levels = records[day].get("levels", levels)
    return records


def backtest_day(
    case: Case,
    options: SolveOptions,
    carried: Carried | None,
    policies: Sequence[Policy],
    which: str,
    shared: Day | None = None,
) -> dict[str, Any]:
    """`run_day` for all strategies, the references or the others, on a `shared` day's scenarios."""
    day = prepare_day(case, options) if shared is None else replace(shared.for_case(case), options=options)
    if which != _REFERENCES:
        return run_prepared_day(day, carried, policies, references=which == _ALL)
    runs = run_references(day, carried)
    strategies = {name: accounts(run, carried is not None) for name, run in runs.items()}
    record = {"status": "settled", "strategies": strategies, "warnings": day.notes}
    levels = {name + when: x for name, run in runs.items() for when, x in run.levels.items()}
    return record if carried is None else record | {"levels": levels}


def make_scenarios(case: Case) -> Day | None:
    """None if they cannot be made. The fault may be this case's alone, so each case then tries for itself."""
    try:
        day = prepare_day(case, SolveOptions())
    except InputError:
        return None
    # What one case's parts warn of is no warning for another case.
    own = {
        note for problem in day.auctions for part in problem.case.parts() for note in part.warnings(problem)
    }
    return replace(
        day, auctions=[replace(x, notes=tuple(n for n in x.notes if n not in own)) for x in day.auctions]
    )


def _day_key(case: Case, document: Mapping[str, Any]) -> str:
    """A day also holds what the short-term markets and the reserve auctions published."""
    published = (*case.each(ShortTermMarket), *case.reserve_auctions())
    markets = [document.get(kind) for kind in dict.fromkeys(x.KIND for x in published)]
    return digest(scenarios_key(case, document), markets, case.intraday and str(case.intraday.price))


_SCENARIOS = Shared(make_scenarios, _day_key)
