"""Solve one case under many sets of overrides. Sweeps and studies are built on this.

For example:

    with open_pool(workers, scheduler, cluster) as pool:
        points = run_points(case, [{"risk.weight": 0}, {"battery": None}], pool, keep_solutions=True)
    points[0].row["objective"], points[1].solved().decisions
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from windbid.cluster.checkpoint import Checkpoint
from windbid.cluster.steps import PENDING, Chain, Shared, Step, as_record, run_chains
from windbid.cluster.workers.pool import Pool
from windbid.errors import Fault, InputError
from windbid.models.case.loading import CaseLike, case_factors, load_case, prepare, series_limits
from windbid.models.case.schema import Case
from windbid.models.keys import digest
from windbid.models.migrations import POINT
from windbid.runners.solution import Failure, Point, Solution, SolveOptions
from windbid.runners.stopping import Deadline
from windbid.uncertainty.factor import Factor

Scenarios = tuple[list[Factor], list[str]]
"""A tree's factors, and the notes from making them."""


def run_points(
    case: CaseLike,
    points: Sequence[Mapping[str, Any]],
    pool: Pool,
    options: SolveOptions | None = None,
    *,
    keep_solutions: bool = False,
    as_solve_does: bool = False,
    checkpoint: Checkpoint | None = None,
    deadline: Deadline | None = None,
) -> list[Point]:
    """One Point for each set of overrides, in their order. A point that fails doesn't stop the others.

    Equal points are solved once, and points with the same scenarios share one tree. A checkpoint holds rows,
    not solutions, so with `keep_solutions` it is not used. `as_solve_does` also tries a store's curves
    on fresh prices, as `solve` does.
    """
    stop = deadline or Deadline()

    def point(overrides: Mapping[str, Any]) -> Chain[Point]:
        if stop.passed:
            return Point(overrides, as_record(PENDING))
        try:
            changed = load_case(case, overrides)
        except InputError as error:
            return Point(overrides, as_record(Failure.of(error)))
        step = Step(
            POINT,
            changed,
            solve_point,
            options or SolveOptions(),
            (keep_solutions, as_solve_does),
            shared=_TREE,
        )
        row = as_record((yield step))
        if "solution" not in row:
            return Point(overrides, row)
        parts = dict(row.pop("solution"))
        problem = prepare(changed, parts.pop("factors"), row["warnings"])
        return Point(overrides, row, Solution(problem=problem, **parts))

    stored = None if keep_solutions else checkpoint
    return run_chains(map(point, points), pool, "points", len(points), stored, stop)


def scenarios_key(case: Case, document: Mapping[str, Any]) -> str:
    """Equal for cases that make the same scenarios, such as two that differ in a battery's size."""
    limits = [(name, vars(limit)) for name, limit in sorted(series_limits(case).items())]
    wanted = sorted({item.value for _, item in case.inputs() if isinstance(item.value, str)})
    auctioned = case.day_ahead.price if isinstance(case.day_ahead.price, str) else None
    later = [(each.name, each.closes, each.hours, str(each.price)) for each in case.auction]
    offers = [market.offer for market in case.auctions()]
    tables = (document.get(key) for key in ("delivery", "uncertainty"))
    return digest(*tables, limits, wanted, auctioned, offers, *later)


def make_tree(case: Case) -> Scenarios:
    """The case's scenarios, made once for all the points that share them."""
    notes: list[str] = []
    faults: list[Fault] = []
    factors = case_factors(case, notes, faults)
    if faults:
        raise InputError(*faults)
    return factors, notes


_TREE = Shared(make_tree, scenarios_key)


def solve_point(
    case: Case, options: SolveOptions, keep_solution: bool, as_solve_does: bool, tree: Scenarios
) -> dict[str, Any]:
    """The point's row, and if asked its `solution` as a dictionary of fields."""
    from windbid.runners.safe_offers import find_bids
    from windbid.runners.solve import solve_problem
    from windbid.runners.valuation.operated_profit import operated_profit

    problem = prepare(case, *tree)
    solution = (find_bids if as_solve_does else solve_problem)(
        problem, replace(options, ranks=None, checkpoint=None)
    )
    operated = operated_profit(solution) if as_solve_does and solution.status == "optimal" else None
    row = {
        "status": solution.status,
        **{name: float(getattr(solution, name)) for name in ("objective", "bound", "gap")},
        **{
            name: float(getattr(solution.settlement, name))
            for name in ("expected_profit", "cvar", "profit_std")
        },
        "operated_profit": operated and operated.profit,
        "operated_profit_error": operated and operated.error,
        "method": solution.method,
        "ranks": solution.ranks,
        "scenarios": len(problem.tree),
        "seconds": solution.seconds,
        "warnings": list(solution.problem.notes),
    }
    # The caller joins the rest to its own case, whose files are the user's and not this worker's.
    parts = {
        field.name: getattr(solution, field.name) for field in fields(solution) if field.name != "problem"
    }
    return row | {"solution": parts | {"factors": tree[0]}} if keep_solution else row
