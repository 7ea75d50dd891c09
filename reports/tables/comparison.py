"""A comparison: its figures and its tables."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from windbid.models.case.registry import title_of
from windbid.models.risk import conditional_value_at_risk
from windbid.reports.formatting import describe_day, money_decimals, printable, text_table
from windbid.reports.tables.solve import SolveTables
from windbid.runners.valuation.estimates import CONFIDENCE, Estimate, Findings
from windbid.runners.valuation.shapley import shapley_split


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonTables:
    """Each table is also the CSV file of the same name, and `summary` is summary.json."""

    findings: Findings

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={each.value:.6g}" for name, each in self.estimates.items())
        return f"Comparison({figures})"

    @cached_property
    def together(self) -> SolveTables:
        return SolveTables(self.findings.together)

    @property
    def status(self) -> str:
        """`optimal`, unless some solve stopped short of its gap. An infeasible coalition is an answer."""
        worths = [*self.findings.coalitions.values(), self.findings.mean_value]
        stops = [w.status for w in worths if w.status not in ("optimal", "infeasible", "invalid")]
        return stops[0] if stops else "optimal"

    @cached_property
    def assets(self) -> pd.DataFrame:
        """Each player alone, and its Shapley share of the portfolio's objective."""
        findings = self.findings
        count = len(findings.players)
        split = shapley_split(findings.coalitions, count) if findings.options.shapley else {}
        return pd.DataFrame(
            {
                "asset": list(findings.players),
                "status": [worth.status for worth in findings.alone],
                "alone": [worth.objective for worth in findings.alone],
                "alone_bound": [worth.bound for worth in findings.alone],
                "alone_expected_profit": [worth.expected_profit for worth in findings.alone],
                **split,
            }
        )

    @cached_property
    def coalitions(self) -> pd.DataFrame:
        names = list(self.findings.players)
        rows = [
            {
                "coalition": " + ".join(name for k, name in enumerate(names) if members >> k & 1),
                "size": members.bit_count(),
                **asdict(worth),
            }
            for members, worth in self.findings.coalitions.items()
        ]
        return pd.DataFrame(rows).sort_values("size", kind="stable", ignore_index=True)

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        findings = self.findings
        return {
            "gain": findings.gain,
            "vss": findings.vss,
            "evpi": findings.evpi,
            "out_of_sample_profit": findings.fresh_mean,
            "out_of_sample_vss": findings.fresh_advantage,
        }

    @cached_property
    def values(self) -> pd.DataFrame:
        """Each figure with its range, and what that range is."""
        findings = self.findings
        gaps, interval = "solver gaps", f"{CONFIDENCE:.0%} confidence"
        on_profit = " (on expected profit)" if findings.evpi_basis == "expected_profit" else ""
        is_sampled = any(worth.error for worth in findings.coalitions.values())
        meanings = {
            "gain": ("Gain of together over alone", interval if is_sampled else gaps),
            "vss": ("Value of the stochastic solution", gaps),
            "evpi": (f"Value of perfect information{on_profit}", interval if findings.evpi_sampled else gaps),
            "out_of_sample_profit": ("Mean profit on fresh days", interval),
            "out_of_sample_vss": ("Gain over mean-value bids on fresh days", interval),
        }
        return pd.DataFrame(
            {"figure": name, **asdict(each), "range": meanings[name][1], "meaning": meanings[name][0]}
            for name, each in self.estimates.items()
        )

    @cached_property
    def fresh_days(self) -> pd.DataFrame:
        table = pd.DataFrame(self.findings.fresh_profit, columns=["profit", "mean_value_profit"])
        table.insert(0, "sample", table.index + 1)
        return table

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The portfolio's own summary, and the comparison's figures."""
        findings, own = self.findings, self.together.summary
        met = self.fresh_days["profit"].dropna().to_numpy()
        confidence = findings.together.problem.case.risk.confidence
        equally = np.full(len(met), 1 / max(len(met), 1))
        figures = {
            f"{name}{'' if key == 'value' else f'_{key}'}": number
            for name, each in self.estimates.items()
            for key, number in asdict(each).items()
        }
        by_asset = self.assets.set_index("asset")
        return own | {
            "status": self.status,
            "seconds": findings.seconds,
            "warnings": [*own["warnings"], *findings.notes],
            "alone": by_asset["alone"].to_dict(),
            "together": findings.coalitions[2 ** len(findings.players) - 1].objective,
            "sum_alone": findings.sum_alone.objective,
            "shapley": by_asset["shapley"].to_dict() if findings.options.shapley else None,
            "mean_value_objective": findings.mean_value.objective,
            **figures,
            "evpi_basis": findings.evpi_basis,
            "evpi_sampled": findings.evpi_sampled,
            "out_of_sample_days": len(self.fresh_days),
            "out_of_sample_unmet": len(self.fresh_days) - len(met),
            "out_of_sample_cvar": conditional_value_at_risk(met, equally, confidence) if len(met) else None,
            "compare": asdict(findings.options),
        }

    @property
    def basis(self) -> str:
        """One sentence on what the assets' values and the fresh days assume."""
        if self.findings.options.foresight:
            return "These values are upper bounds: they let the plant see each day's weather in advance."
        return "These values are those of the plant run period by period, without seeing later weather."

    def shown_assets(self) -> pd.DataFrame:
        """For reading, with a row of sums."""
        table = self.assets[["asset", "alone"]].assign(asset=self.assets["asset"].map(title_of))
        if self.findings.options.shapley:
            shares = self.assets["shapley"]
            table = table.assign(**{"Shapley share": shares, "gain": shares - table["alone"]})
        sums = table.drop(columns="asset").sum(skipna=False).to_dict()
        return pd.concat([table, pd.DataFrame([{"asset": "sum", **sums}])], ignore_index=True)

    def shown_values(self) -> pd.DataFrame:
        table = self.values.dropna(subset="value")
        return table[["meaning", "value", "low", "high", "range"]].rename(columns={"meaning": "figure"})

    def __str__(self) -> str:
        problem, together = self.findings.together.problem, self.together
        currency = f" {printable(problem.case.currency)}" if problem.case.currency else ""
        weight, decimals = problem.case.risk.weight, money_decimals(together.solution.settlement.profit)
        return "\n".join(
            [
                f"{describe_day(problem)}, {len(problem.tree):,} scenarios",
                "",
                f"Together: the model's objective {together.objective:,.{decimals}f}{currency}"
                + (
                    f" (expected profit {together.expected_profit:,.{decimals}f} + {weight:g} × CVaR)"
                    if weight
                    else ""
                ),
                text_table(self.shown_assets(), decimals),
                f"  {self.basis}",
                "",
                text_table(self.shown_values(), decimals),
                "  A difference whose range includes 0 is no finding.",
            ]
        )
