"""A sweep's table and summary."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from windbid.models.archive import FORMAT_VERSION
from windbid.models.case.schema import Case
from windbid.reports.formatting import printable, text_table
from windbid.reports.tables.batch import Varied, condensed, ending, point_text, tally
from windbid.runners.solution import SolveOptions
from windbid.version import __version__

if TYPE_CHECKING:
    from windbid.runners.solution import Point

FIGURES = (
    "objective",
    "bound",
    "gap",
    "expected_profit",
    "cvar",
    "profit_std",
    "operated_profit",
    "operated_profit_error",
)
_COLUMNS = ("status", *FIGURES, "method", "ranks", "scenarios", "seconds", "reason", "warnings")
_MOST_PRINTED = 40


@dataclass(frozen=True, eq=False, repr=False)
class SweepTables(Varied):
    """The points of a sweep, in their order."""

    case: Case
    """That of the first valid point."""
    varied: Sequence[Mapping[str, Any]]
    points: Sequence["Point"]
    options: SolveOptions
    seconds: float

    def __repr__(self) -> str:
        return f"SweepResult({tally(self.table['status'])})"

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a point: sweep.csv."""
        rows = [
            point.row | {"warnings": "; ".join(point.row.get("warnings", ())) or None}
            for point in self.points
        ]
        kinds = dict.fromkeys((*FIGURES, "seconds"), "float64") | {"ranks": "Int64", "scenarios": "Int64"}
        keys = pd.DataFrame(
            {key: pd.Series([values.get(key) for values in self.varied]) for key in self.keys}
        )
        return keys.join(pd.DataFrame(rows, columns=list(_COLUMNS)).astype(kinds))

    @property
    def status(self) -> str:
        """`complete`, `interrupted`, `failed`, `stopped_early` or `infeasible`."""
        return ending(self.table["status"])

    @cached_property
    def warnings(self) -> list[str]:
        """One line for each kind of warning."""
        pairs = zip(self.varied, self.points, strict=True)
        return condensed({point_text(v): p.row["warnings"] for v, p in pairs if "warnings" in p.row}, "point")

    @cached_property
    def summary(self) -> dict[str, Any]:
        """summary.json, as a dictionary."""
        return {
            "format_version": FORMAT_VERSION,
            "name": self.case.name,
            "status": self.status,
            "points": len(self.points),
            "by_status": dict(Counter(self.table["status"])),
            "varied": self.keys,
            "seconds": self.seconds,
            "options": {key: value for key, value in vars(self.options).items() if value},
            "warnings": self.warnings,
            "versions": {"windbid": __version__},
            "case": self.case.document(),
        }

    def __str__(self) -> str:
        shown = self.labels.join(self.table[["status", "objective", "expected_profit", "cvar"]])
        heading = f"{printable(self.case.name or 'case')}: {tally(shown['status'])}"
        if len(shown) > _MOST_PRINTED:
            heading += "; the highest objectives:"
            shown = shown.nlargest(10, "objective").dropna(subset="objective")
        reasons = {
            point_text(values): [point.row["reason"].replace("\n", "; ")]
            for values, point in zip(self.varied, self.points, strict=True)
            if "reason" in point.row and point.row["status"] != "pending"
        }
        lines = [printable(f"  {label}: {reason}") for label, (reason,) in list(reasons.items())[:10]]
        more = [f"  and {len(reasons) - len(lines):,} more"] * (len(reasons) > len(lines))
        return "\n".join(
            [heading, "", text_table(shown), *(["", "Not solved", *lines, *more] if lines else [])]
        )
