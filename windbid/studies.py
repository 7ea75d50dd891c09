"""The Python calls behind `export` and `compare`."""

import datetime as dt
import logging
import os
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windbid.errors import Fault, InputError
from windbid.models.loading import CaseLike
from windbid.models.problem import Problem
from windbid.reports.comparison_result import COMPARISON_FILES, Comparison
from windbid.reports.folder import check_writable
from windbid.reports.order import Order, OrderTerms, make_order
from windbid.reports.order_files import nordpool_warnings, order_bytes
from windbid.reports.result import Result, load_result
from windbid.runners.comparison import CompareOptions
from windbid.runners.solution import Method, SolveOptions

if TYPE_CHECKING:
    from windbid.cluster.pool import Pool

log = logging.getLogger(__name__)


def export(
    result: Result | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    format: str = OrderTerms.format,
    min_price: float = OrderTerms.min_price,
    max_price: float = OrderTerms.max_price,
    price_tick: float = OrderTerms.price_tick,
    volume_tick_mw: float = OrderTerms.volume_tick_mw,
    max_points: int = OrderTerms.max_points,
    contract_minutes: int | None = None,
    area: str | None = None,
    portfolio: str | None = None,
    product: str | None = None,
    day: dt.date | None = None,
    comment: str | None = None,
) -> Order:
    """A result, or its folder, as an order in which selling is negative; with `out`, write that file."""
    rules = (min_price, max_price, price_tick, volume_tick_mw, max_points, contract_minutes)
    terms = OrderTerms(format, *rules, area, portfolio, product, day, comment)
    order = make_order(result if isinstance(result, Result) else load_result(result), terms)
    for note in (*order.warnings, *(nordpool_warnings(order) if format == "nordpool-json" else ())):
        log.warning(note)
    if out is not None:
        _write_whole(Path(out), order_bytes(order))
    return order


def _write_whole(path: Path, content: bytes) -> None:
    """Another program may pick the order up at any moment."""
    if path.is_dir():
        raise InputError(Fault(str(path), "is a folder; name the order's file"))
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        part = path.with_name(f".windbid-{uuid.uuid4().hex[:8]}")
        try:
            part.write_bytes(content)
            part.replace(path)
        finally:
            part.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(Fault(str(path), f"cannot be written: {error.strerror}")) from None


def compare(
    case: CaseLike,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    players: str = "auto",
    shapley: bool = True,
    free_alone: bool = False,
    samples: int = CompareOptions.samples,
    seed: int = 0,
    fresh: CaseLike | None = None,
    method: Method = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    solver: str = "highs",
    workers: int | None = None,
    scheduler: Any = None,
    cluster: str | os.PathLike[str] | None = None,
    report: bool = True,
) -> Comparison:
    """Assets alone against together, the value of information, and the bids on fresh days.

    `gap` and `time_limit` (seconds) apply to each solve of the tree. `fresh` is a case whose scenarios take
    the place of fresh ones. It runs in this process unless `workers`, `scheduler` or `cluster` is given.
    """
    from windbid.api import load_problem
    from windbid.runners.comparing import Mapper, one_by_one, run_comparison

    solving = SolveOptions(method, gap=gap, time_limit_seconds=time_limit, solver=solver)
    options = CompareOptions(players, shapley, free_alone, samples, seed)
    if out is not None:
        check_writable(Path(out), COMPARISON_FILES)
    mapper: Mapper = one_by_one
    with ExitStack() as closing:
        if any(place is not None for place in (workers, scheduler, cluster)):
            from windbid.cluster.pool import open_pool

            mapper = partial(_on_pool, closing.enter_context(open_pool(workers, scheduler, cluster)))
        problem, test = load_problem(case, overrides), None if fresh is None else load_problem(fresh)
        comparison = Comparison(run_comparison(problem, solving, options, test, mapper))
    for note in comparison.findings.notes:
        log.warning(note)
    if out is not None:
        comparison.write(out, report=report)
    return comparison


def _on_pool(
    pool: "Pool", function: Callable[..., Any], problem: Problem, jobs: Sequence[tuple[Any, ...]], noun: str
) -> list[Any]:
    from windbid.cluster.jobs import run_jobs

    return run_jobs(pool, function, [(problem, arguments) for arguments in jobs], noun)
