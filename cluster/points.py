"""Solve one case under many sets of overrides. Sweeps and studies are built on this.

with open_pool(workers, scheduler, cluster) as pool:
    points = run_points(case, [{"risk.weight": 0}, {"battery": None}], pool, keep_solutions=True)
points[0].row["objective"], points[1].solved().decisions
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from windbid.cluster.checkpoint import Checkpoint
from windbid.cluster.workers.packing import PackedCase, Packer, digest
from windbid.cluster.workers.pool import Pool
from windbid.cluster.workers.tasks import Task, run_tasks
from windbid.errors import Fault, InputError
from windbid.models.case.loading import CaseLike, case_factors, load_case, prepare, series_limits
from windbid.models.case.schema import Case
from windbid.runners.solution import Failure, Point, Solution, SolveOptions
from windbid.runners.stopping import Deadline
from windbid.uncertainty.factor import Factor
from windbid.version import __version__

Scenarios = tuple[list[Factor], list[str]]
"""A tree's factors, and the notes from making them."""


def run_points(
    case: CaseLike,
    points: Sequence[Mapping[str, Any]],
    pool: Pool,
    options: SolveOptions | None = None,
    *,
    keep_solutions: bool = False,
    checkpoint: Checkpoint | None = None,
    deadline: Deadline | None = None,
) -> list[Point]:
    """One Point for each set of overrides, in their order. A point that fails doesn't stop the others.

    Equal points are solved once, and points with the same scenarios share one tree. A checkpoint holds rows,
    not solutions, so with `keep_solutions` every point is solved again.
    """
    options, checkpoint, packer = options or SolveOptions(), checkpoint or Checkpoint(), Packer()
    deadline = deadline or Deadline()
    keys: list[str] = []
    cases: dict[str, Case] = {}
    rows: dict[str, dict[str, Any]] = {}
    tasks: dict[str, Task] = {}
    trees: dict[str, Task] = {}
    for overrides in points:
        if deadline.passed:
            keys.append("pending")
            continue
        try:
            changed = load_case(case, overrides)
            packed = packer.pack(changed)
        except InputError as error:
            keys.append(f"refused-{len(keys)}")
            rows[keys[-1]] = vars(Failure.of(error))
            continue
        keys.append(key := digest("point", __version__, packed.document, options.as_key()))
        cases[key] = changed
        if not keep_solutions and (stored := checkpoint.usable(key, changed)):
            rows[key] = stored
        else:
            tree = trees.setdefault(_tree_key(changed, packed), Task(make_tree, packed))
            tasks[key] = Task(solve_point, packed, (options, keep_solutions), tree)
    checkpoint.report(cases.keys(), "points")

    solutions = {}
    for key, outcome in run_tasks(pool, tasks, packer.contents, "points", deadline):
        rows[key], solution = (vars(outcome), None) if isinstance(outcome, Failure) else outcome
        # Any other failure may be the machine's, and so is tried again by the next run.
        if "objective" in rows[key] or rows[key]["status"] == "infeasible":
            checkpoint.add(key, rows[key])
        if solution is not None:
            problem = prepare(cases[key], solution.pop("factors"), rows[key]["warnings"])
            solutions[key] = Solution(problem=problem, **solution)
    pending = {"status": "pending", "reason": "the run was stopped before this point"}
    return [
        Point(overrides, dict(rows.get(key, pending)), solutions.get(key))
        for overrides, key in zip(points, keys, strict=True)
    ]


def _tree_key(case: Case, packed: PackedCase) -> str:
    limits = [(name, vars(limit)) for name, limit in sorted(series_limits(case).items())]
    wanted = sorted({item.value for _, item in case.inputs() if isinstance(item.value, str)})
    auctioned = case.day_ahead.price if isinstance(case.day_ahead.price, str) else None
    later = [(each.name, each.closes, each.hours, str(each.price)) for each in case.auction]
    tables = (packed.document.get(key) for key in ("delivery", "uncertainty"))
    return digest(*tables, limits, wanted, auctioned, *later)


def make_tree(packed: PackedCase, folder: Path) -> Scenarios:
    case = packed.open(folder)
    notes: list[str] = []
    faults: list[Fault] = []
    factors = case_factors(case, notes, faults)
    if faults:
        raise InputError(*faults)
    return factors, notes


def solve_point(
    packed: PackedCase, folder: Path, options: SolveOptions, keep_solution: bool, tree: Scenarios | Failure
) -> tuple[dict[str, Any], dict[str, Any] | None] | Failure:
    from windbid.runners.solve import solve_problem

    if isinstance(tree, Failure):
        return tree
    problem = prepare(packed.open(folder), *tree)
    solution = solve_problem(problem, replace(options, ranks=None, checkpoint=None))
    row = {
        "status": solution.status,
        **{name: float(getattr(solution, name)) for name in ("objective", "bound", "gap")},
        **{
            name: float(getattr(solution.settlement, name))
            for name in ("expected_profit", "cvar", "profit_std")
        },
        "method": solution.method,
        "ranks": solution.ranks,
        "scenarios": len(problem.tree),
        "seconds": solution.seconds,
        "warnings": [packed.in_users_words(note, folder) for note in problem.notes],
    }
    # The caller joins the rest to its own case, whose files are the user's and not this worker's.
    parts = {
        field.name: getattr(solution, field.name) for field in fields(solution) if field.name != "problem"
    }
    return row, parts | {"factors": tree[0]} if keep_solution else None
