"""A problem's tree as scenario files, with a case that solves to the same result."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
import tomli_w

from windbid.models.archive import resolved_document
from windbid.models.case.overrides import with_overrides
from windbid.models.problem import Problem
from windbid.reports.files import write_csv
from windbid.reports.folder import replacing
from windbid.uncertainty.files import factor_table


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    problem: Problem

    @cached_property
    def factors(self) -> dict[str, pd.DataFrame]:
        """Each factor in the layout of a scenario file."""
        by_name = {factor.name: factor for factor in self.problem.tree.factors}
        return {
            name: factor_table(factor, by_name.get(factor.given or "")) for name, factor in by_name.items()
        }

    @cached_property
    def reduction(self) -> pd.DataFrame:
        """Each factor's outcomes, and the Kantorovich distance that reducing it lost."""
        rows = [
            {"factor": factor.name, "revealed": factor.revealed, "outcomes": len(factor), **factor.reduction}
            for factor in self.problem.tree.factors
        ]
        columns = ["factor", "revealed", "outcomes", "samples", "kept", "distance", "relative_distance"]
        return pd.DataFrame(rows, columns=columns)

    def write(self, folder: str | os.PathLike[str]) -> None:
        document = resolved_document(self.problem)
        document["uncertainty"] = {}
        if (balancing := self.problem.case.balancing) and balancing.lowers_surplus(self.problem):
            document["balancing"]["surplus_above_shortfall"] = "lower"
        document = with_overrides(document, self.problem.settings_for_files(), [])
        with replacing(Path(folder)) as staging:
            write_csv(self.reduction, staging / "reduction.csv")
            for factor in self.problem.tree.factors:
                stem = re.sub(r"[^\w-]", "_", factor.name)
                while (staging / f"{stem}.csv").exists():
                    stem += "_"
                write_csv(self.factors[factor.name], staging / f"{stem}.csv", float_format=None)
                given = {"given": factor.given} if factor.given else {}
                document["uncertainty"][factor.name] = {
                    "revealed": factor.revealed,
                    **given,
                    "file": f"{stem}.csv",
                }
            (staging / "case.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
