"""What `check` says of a sound case."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from windbid.models.part import Asset
from windbid.models.problem import Problem
from windbid.reports.formatting import describe_day, text_table
from windbid.reports.results.scenarios import Scenarios
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.formulation.size import ModelSize


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    problem: Problem
    size: "ModelSize"
    method: str
    """What method `auto` would choose."""
    reason: str

    @property
    def scenarios(self) -> int:
        return len(self.problem.tree)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.problem.notes

    @property
    def assets(self) -> pd.DataFrame:
        rows = []
        for asset in self.problem.case.assets():
            least, most = asset.power_range_mw(self.problem)
            rows.append((asset.label, np.min(least) + 0.0, np.max(most) + 0.0))
        return pd.DataFrame(rows, columns=["asset", "least_mw", "most_mw"])

    @property
    def factors(self) -> pd.DataFrame:
        factors = self.problem.tree.factors
        table = Scenarios(self.problem).reduction[["factor", "revealed", "outcomes"]]
        return table.assign(
            given=[f.given or "" for f in factors], series=[", ".join(f.series) for f in factors]
        )

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def __repr__(self) -> str:
        case, tree = self.problem.case, self.problem.tree
        others = (part for part in case.tables() if part not in (case.day_ahead, case.risk))
        optional = [part.label for part in others if not isinstance(part, Asset)]
        lines = [
            describe_day(self.problem),
            "",
            text_table(self.assets),
            "",
            *([text_table(self.factors), ""] if tree.factors else []),
            f"Markets  {', '.join([f'day_ahead ({case.day_ahead.offer})', *optional])}",
            f"Tree     {len(tree):,} scenarios, {tree.node_count(Stage.INTRADAY):,} intraday nodes, "
            f"{tree.node_count(Stage.DELIVERY):,} delivery nodes",
            f"Model    about {self.size.columns:,} columns, {self.size.gate_binaries:,} binaries at the gate",
            f"Method   {self.method}: {self.reason}",
        ]
        return "\n".join(lines)
