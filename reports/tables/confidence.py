"""A confidence bound: its figures and its tables."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from windbid.reports.formatting import describe_day, number, printable, text_table
from windbid.reports.tables.solve import SolveTables
from windbid.runners.valuation.gap_bound import GapBound


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceTables:
    """`replications` is also replications.csv, and `summary` is summary.json."""

    findings: GapBound

    def __repr__(self) -> str:
        figures = f"gap_estimate={self.gap_estimate:.6g}, gap_upper_95={self.gap_upper_95:.6g}"
        return f"Confidence(verdict={self.verdict!r}, {figures})"

    @property
    def gap_estimate(self) -> float:
        """In money; infinite if the bids cannot be met."""
        return self.findings.estimate

    @property
    def gap_upper_95(self) -> float:
        return self.findings.upper

    @property
    def verdict(self) -> str:
        """`enough`, `too_few`, `undecided` or `infeasible`."""
        return self.findings.verdict

    @cached_property
    def bids(self) -> SolveTables:
        return SolveTables(self.findings.bids)

    @property
    def status(self) -> str:
        """`optimal`, unless some sampled tree's solve stopped short of its gap."""
        found = (each.status for each in self.findings.replications)
        return next((status for status in found if status not in ("optimal", "infeasible")), "optimal")

    @cached_property
    def replications(self) -> pd.DataFrame:
        table = pd.DataFrame(map(asdict, self.findings.replications))
        table.insert(0, "replication", table.index + 1)
        table.insert(3, "gap", self.findings.gaps)
        return table

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The bids' own summary, and the bound's figures."""
        findings, own = self.findings, self.bids.summary
        return own | {
            "status": self.status,
            "seconds": findings.seconds,
            "warnings": [*own["warnings"], *findings.notes],
            "gap_estimate": self.gap_estimate,
            "gap_upper_95": self.gap_upper_95,
            "verdict": self.verdict,
            "answer": self.answer,
            "fresh_optimum": findings.optimum,
            "fresh_objective": float(findings.column("bids_objective").mean()),
            "rival_gain": float(findings.column("rival_gain").mean()),
            "rival_gain_lower_95": findings.rival_gain_lower,
            "exact": findings.is_exact,
            "replications": len(findings.replications),
            "replications_unmet": findings.unmet,
            "replications_with_broken_rule": sum(bool(each.broken_rule) for each in findings.replications),
            "confidence": asdict(findings.options) | {"branches": findings.branches},
        }

    def _money(self, amount: float) -> str:
        currency, optimum = self.findings.bids.problem.case.currency, abs(self.findings.optimum)
        share = f" ({amount / optimum:.2%})" if 0 < optimum < math.inf else ""
        return f"{number(amount, 2)}{f' {printable(currency)}' if currency else ''}{share}"

    @property
    def answer(self) -> str:
        """To the question "are my scenarios enough?"."""
        findings = self.findings
        if self.verdict == "infeasible":
            trees = f"{findings.unmet} of {len(findings.replications)} sampled trees"
            where = "the whole distribution" if findings.is_exact else trees
            return (
                f"No: the bids cannot be met on some days of {where}, "
                "so their gap has no bound. Keep more scenarios, or give the case a way to settle such days."
            )
        if not math.isfinite(self.gap_upper_95):
            return "Cannot tell: a sampled tree has no proven optimum, so the gap has no bound."
        sure = "over the whole distribution" if findings.is_exact else "with 95% confidence"
        bound = f"{sure}, the bids lie at most {self._money(self.gap_upper_95)} below the best possible"
        tolerance = f"{100 * findings.options.tolerance:g}%"
        if self.verdict == "enough":
            return f"Yes: {bound}, which is within {tolerance}."
        if self.verdict == "too_few":
            return (
                f"No: {bound}, and bids from more scenarios earn at least "
                f"{self._money(findings.rival_gain_lower)} more. Raise `keep` or `samples`."
            )
        advice = (
            "Lower --gap" if findings.is_exact else "The bound errs high, and larger --branches tighten it"
        )
        return (
            f"Cannot tell: {bound}, which is above {tolerance}, but bids from more scenarios were not shown "
            f"to gain that much. {advice}."
        )

    @property
    def method(self) -> str:
        findings = self.findings
        shape = f"{' × '.join(map(str, findings.branches))} branches at day-ahead, delivery and settlement"
        if findings.is_exact:
            return f"Nothing was sampled: one tree of {shape} holds the whole distribution."
        return f"From {len(findings.replications)} sampled trees, each of {shape}."

    def shown_figures(self) -> pd.DataFrame:
        summary = self.summary
        figures = {
            "Objective in the case's own tree": "objective",
            "Objective of the bids on fresh trees": "fresh_objective",
            "Optimum of the fresh trees (errs high)": "fresh_optimum",
            "Gap, estimated (errs high)": "gap_estimate",
            "Gap, at most (95%)": "gap_upper_95",
            "Gain of bids made on a fresh tree": "rival_gain",
            "That gain, at least (95%)": "rival_gain_lower_95",
        }
        rows = [(label, summary[key]) for label, key in figures.items() if math.isfinite(summary[key])]
        return pd.DataFrame(rows, columns=["figure", summary["currency"] or "value"])

    def __str__(self) -> str:
        problem = self.findings.bids.problem
        title = f"{describe_day(problem)}, {len(problem.tree):,} scenarios"
        table = f"{text_table(self.shown_figures())}\n  {self.method}"
        return "\n\n".join([title, table, f"Are the scenarios enough? {self.answer}"])
