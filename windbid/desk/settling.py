"""Settle a day once its meter and prices are in, and again whenever one of them is revised."""

import datetime as dt
import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from windbid.desk.bidding import FALLBACK
from windbid.desk.book import BID, SETTLE, as_text
from windbid.desk.plant import Plant, reason_of
from windbid.desk.records import ONE_DAY, Records
from windbid.desk.schedule import end_of
from windbid.errors import InputError
from windbid.models.case.loading import load_case
from windbid.models.case.schema import Case
from windbid.models.day.state import DAY_AHEAD, Levels
from windbid.models.day.transitions import carried_to
from windbid.models.keys import deciding, digest
from windbid.models.owners import sharing_of, split_by_owner
from windbid.reports.formatting import number
from windbid.reports.notes import is_routine
from windbid.reports.results.settlement import SettlementResult
from windbid.runners.backtest.accounts import accounts
from windbid.runners.backtest.day import prepare_day, run_references
from windbid.runners.simulation.metered import MeteredDay, settle_metered
from windbid.runners.solution import SolveOptions

log = logging.getLogger(__name__)

_SEARCHED_DAYS = 31


def settle_day(records: Records, plant: Plant, day: dt.date, unpriced: Sequence[str]) -> None:
    """Record the day's settlement, unless the book has it already. An InputError says what is missing.

    `unpriced` are the auctions that were bid in, and whose prices never came.
    """
    book, notes = records.book, [f"{name} has no prices, so it counts as not held" for name in unpriced]
    earlier = book.latest(day, SETTLE).get("")
    case = _as_it_was(records.on(day), earlier.data["plant"]) if earlier else records.on(day)
    levels, meter = plant.delivered(day, notes)
    state = records.state(day, levels)
    metered = settle_metered(case, state, meter, notes, with_impact=records.is_paper)
    series = [factor.series for factor in metered.problem.tree.factors]
    columns = [values for _, values in metered.problem.columns]
    inputs = digest(state.trades, metered.net_mw, metered.ledger.injected, series, columns, levels)
    if earlier and earlier.digest == inputs:
        return
    at, summary = records.now if earlier else end_of(case), SettlementResult(metered).summary
    bids = book.latest(day, BID)
    data = {
        **{key: summary[key] for key in ("realised_profit", "metered_mwh", "surplus_mwh", "shortfall_mwh")},
        "by_source": summary["realised_by_source"],
        "expected_profit": bids[DAY_AHEAD].data.get("expected_profit") if DAY_AHEAD in bids else None,
        "fallbacks": [name for name, bid in bids.items() if bid.status == FALLBACK],
        **_owners(metered, notes),
        **_forecast_profits(records, day, notes),
        "plant": earlier.data["plant"] if earlier else _tables(case),
        "settled_at": as_text(at if records.is_paper else records.now),
        "warnings": [note for note in dict.fromkeys(notes) if not is_routine(note)],
    }
    with book.transaction():
        records.add(day, SETTLE, "", at, "settled", inputs, data)
        records.forget_scenarios(day)
    if earlier:
        before, after = (number(x["realised_profit"], 2) for x in (earlier.data, data))
        log.info("%s is settled again on revised data: %s in place of %s", day, after, before)


def _tables(case: Case) -> dict[str, Any]:
    """The tables that hold only plain values. Those with a file follow the case, as it may move."""
    tables = {}
    for key, table in deciding(case.document()).items():
        with suppress(TypeError):
            if key not in ("delivery", "uncertainty") and '"file":' not in (text := json.dumps(table)):
                tables[key] = json.loads(text)
    return tables


def _as_it_was(case: Case, tables: dict[str, Any]) -> Case:
    """A later change of the plant or its fees does not reach back to a settled day."""
    now = _tables(case)
    return case if now == tables else load_case(case, dict.fromkeys(now) | tables)


def _owners(metered: MeteredDay, notes: list[str]) -> dict[str, Any]:
    case = metered.problem.case
    try:
        rows = split_by_owner(metered.ledger) if case.has_owners else {}
    except InputError as error:
        rows = {}
        notes.append(f"the profit cannot be divided between the owners: {reason_of(error)}")
    return {
        "owners": [[*key, amount] for key, amount in rows.items()],
        "shared_by": sharing_of(case).in_words(),
    }


def _forecast_profits(records: Records, day: dt.date, notes: list[str]) -> dict[str, Any]:
    """What bidding the forecast would have earned, from its own levels, as `backtest --carry` finds it."""
    before = records.book.entries(SETTLE, day - _SEARCHED_DAYS * ONE_DAY, day - ONE_DAY)
    stored = before[-1].data["reference_levels"] if before else {}

    def carried(to: dt.date) -> dict[str, Levels]:
        return {name: carried_to(records.case, x, before[-1].day + ONE_DAY, to) for name, x in stored.items()}

    options = SolveOptions(time_limit_seconds=records.case.desk.time_limit_seconds)
    try:
        runs = run_references(prepare_day(records.on(day), options), carried(day))
    except Exception as error:
        # The real money is settled all the same.
        notes.append(f"bidding the forecast cannot be simulated: {reason_of(error)}")
        return {"references": {}, "reference_levels": carried(day + ONE_DAY)}
    return {
        "references": {name: accounts(run, True)["totals"]["profit"] for name, run in runs.items()},
        "reference_levels": {name + when: x for name, run in runs.items() for when, x in run.levels.items()},
    }
