"""What every way of solving returns: audited decisions and a proven bound. It needs no solver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from windbid.errors import (
    Fault,
    InfeasibleError,
    InputError,
    MissingDataError,
    NoSolutionError,
    WindbidError,
    suggestion,
)
from windbid.models.audit import Settlement
from windbid.models.ledger import Decisions
from windbid.models.problem import Problem

Method = Literal["auto", "ef", "ph", "benders"]
DEFAULT_GAP = {"ef": 1e-4, "ph": 5e-3, "benders": 1e-4}


@dataclass(frozen=True)
class SolveOptions:
    """How to solve, as `windbid.solve` describes it. Raises InputError for a value that makes no sense."""

    method: str = "auto"
    ranks: int | None = None
    """MPI ranks to launch for a method that splits the tree."""
    gap: float | None = None
    time_limit_seconds: float | None = None
    solver: str = "highs"
    checkpoint: Path | None = None
    resume: bool = False
    bundle_size: int | None = None
    """The most delivery nodes in a bundle."""
    rho_scale: float = 1.0
    solver_options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    ph_extensions: tuple[Any, ...] = ()
    """Extensions of mpi-sppy's PH loop, as classes or as `MODULE:CLASS`."""

    def __post_init__(self) -> None:
        faults = []
        if self.method not in ("auto", *DEFAULT_GAP):
            faults.append(
                Fault("method", f"is `{self.method}`; {suggestion(self.method, ['auto', *DEFAULT_GAP])}")
            )
        if self.gap is not None and not 0 <= self.gap < math.inf:
            faults.append(Fault("gap", f"is {self.gap}, but must be a number from 0 up, such as 0.001"))
        for key in ("ranks", "time_limit_seconds", "bundle_size", "rho_scale"):
            if (value := getattr(self, key)) is not None and not value > 0:
                faults.append(Fault(key.removesuffix("_seconds"), f"is {value}, but must be above 0"))
        if self.method in ("ph", "benders") and self.solver != "highs":
            message = f"is `{self.solver}`, but method {self.method} runs on HiGHS; use method ef"
            faults.append(Fault("solver", message))
        if self.ph_extensions and self.method not in ("auto", "ph"):
            faults.append(Fault("ph_extension", f"extends method ph, but the method is {self.method}"))
        if faults:
            raise InputError(*faults)

    def gap_for(self, method: str) -> float:
        return DEFAULT_GAP[method] if self.gap is None else self.gap


class ShadowPrice(NamedTuple):
    """The expected gain from one more unit of a limit.

    Over all its rows, that of raising it for the whole day.
    """

    limit: str
    """Its case key."""
    period: int | None
    """None for what belongs to no single period."""
    value: float


@dataclass(frozen=True, eq=False)
class Solution:
    """Audited decisions for a problem, and how near the best possible they are proven to be."""

    problem: Problem
    decisions: Decisions
    settlement: Settlement
    bound: float
    """No decisions reach a higher objective; infinite if nothing is proven."""
    status: str
    """`optimal` (the gap was reached), `time_limit`, `interrupted` or `stalled`."""
    method: str
    target_gap: float
    seconds: float
    ranks: int = 1
    solver: str = "highs"
    trace: tuple[tuple[float, float, float], ...] = ()
    """Seconds, objective and bound as the solve went."""
    duals: tuple[ShadowPrice, ...] | None = None
    """None unless they were asked for."""

    @property
    def objective(self) -> float:
        return self.settlement.objective

    @property
    def gap(self) -> float:
        return gap_between(self.objective, self.bound)


def gap_between(objective: float, bound: float) -> float:
    if bound <= objective:
        return 0.0
    return (bound - objective) / abs(objective) if objective and math.isfinite(objective) else math.inf


def describe_progress(seconds: float, objective: float, bound: float) -> str:
    gap = gap_between(objective, bound)
    best, proven = (f"{value:,.2f}" if math.isfinite(value) else "-" for value in (objective, bound))
    return (
        f"{seconds:7.1f} s  best {best:>14}  bound {proven:>14}  gap {f'{gap:.3%}' if gap < 100 else '-':>8}"
    )


_STATUS_OF = {
    MissingDataError: "no_data",
    InputError: "invalid",
    InfeasibleError: "infeasible",
    NoSolutionError: "no_solution",
}


@dataclass(frozen=True)
class Failure:
    status: str
    reason: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        status = next((word for kind, word in _STATUS_OF.items() if isinstance(error, kind)), "failed")
        text = str(error) if isinstance(error, WindbidError) else f"{type(error).__name__}: {error}"
        return cls(status, text)

    def error(self) -> WindbidError:
        """What the same work would have raised in this process."""
        if self.status in ("invalid", "no_data"):
            return InputError(*(Fault("", line) for line in self.reason.splitlines()))
        kinds = {"infeasible": InfeasibleError, "no_solution": NoSolutionError}
        return kinds.get(self.status, WindbidError)(self.reason)


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """One solve of a sweep."""

    overrides: Mapping[str, Any]
    row: dict[str, Any]
    """`status`, then the summary's figures and `warnings` if it was solved, or else a `reason`.

    Besides a solve's own, the status may be `invalid`, `no_data`, `infeasible`, `no_solution`, `failed`,
    or `pending` if the run was stopped first.
    """
    solution: Solution | None = None

    def solved(self) -> Solution:
        """The solution that `keep_solutions` asked for, or the error that a single solve would raise."""
        if self.solution is not None:
            return self.solution
        raise Failure(self.row["status"], self.row.get("reason", "its solution was not kept")).error()


Point = SweepPoint
"""Its name in release 1.0."""
