"""A backtest: its figures and its tables."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.models.archive import FORMAT_VERSION
from windbid.models.case.schema import Case
from windbid.reports.formatting import STRATEGY_LABELS, money_decimals, number, printable, text_table
from windbid.reports.tables.batch import condensed, ending
from windbid.runners.solution import SolveOptions
from windbid.series.times.calendar import Calendar
from windbid.version import __version__

FEWEST_DAYS_FOR_INTERVAL = 10
REFERENCES = ("point_forecast", "curtailed_forecast")
_SUMMED = ("profit", "imbalance_cost", "surplus_mwh", "shortfall_mwh", "curtailed_mwh")


def better_reference(totals: Mapping[Any, float]) -> str:
    """Of the two ways of bidding the forecast, by their profits. A tie goes to the plain one."""
    point, curtailed = (totals.get(name, -math.inf) for name in REFERENCES)
    return REFERENCES[int(curtailed > point + 1e-6)]


def interval_of_sum(daily: Floats) -> tuple[float, float]:
    """95%, by the equal-weighted cosine test (Lazarus, Lewis, Stock and Watson, 2018).

    Weather and prices last longer than a day, so the variance comes from the slowest swings alone.
    Student's t allows for how few of those a short run has, which a bootstrap does not.
    """
    from scipy.special import stdtrit

    count = len(daily)
    if count < FEWEST_DAYS_FOR_INTERVAL:
        return math.nan, math.nan
    swings = np.arange(1, round(0.4 * count ** (2 / 3)) + 1)
    cosines = np.cos(np.pi * np.outer(swings, np.arange(count) + 0.5) / count)
    half = stdtrit(len(swings), 0.975) * np.sqrt(2 * np.mean((cosines @ daily) ** 2))
    return float(daily.sum() - half), float(daily.sum() + half)


@dataclass(frozen=True, eq=False, repr=False)
class BacktestTables:
    """Only days that every strategy settled count, so that all are compared on the same ones."""

    case: Case
    records: Mapping[dt.date, Mapping[str, Any]]
    options: SolveOptions
    seconds: float
    caveats: Sequence[str] = ()
    carry: bool = False

    def __repr__(self) -> str:
        return f"BacktestResult({len(self._settled):,} of {len(self.records):,} days settled)"

    @cached_property
    def _settled(self) -> dict[dt.date, Mapping[str, Any]]:
        return {day: record for day, record in self.records.items() if record["status"] == "settled"}

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each day and strategy: backtest.csv."""
        rows = [
            {"day": day, "strategy": strategy, **accounts["totals"]}
            for day, record in self._settled.items()
            for strategy, accounts in record["strategies"].items()
        ]
        return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["day", "strategy", *_SUMMED, "status"])

    @cached_property
    def periods(self) -> pd.DataFrame:
        """A row for each period and strategy: periods.csv."""
        return self._by_period("periods")

    @cached_property
    def meter(self) -> pd.DataFrame:
        """What was injected, as `settle` reads it: meter.csv. Days that release 1.0 stored have none."""
        return self._by_period("meter")

    @cached_property
    def trades(self) -> pd.DataFrame:
        """Each strategy's trades, as `settle` reads them: trades.csv."""
        rows = [
            (day, strategy, *trade)
            for day, record in self._settled.items()
            for strategy, accounts in record["strategies"].items()
            for trade in accounts.get("trades", ())
        ]
        keys, values = ["day", "strategy", "period"], ["market", "volume_mw", "price"]
        table = pd.DataFrame(rows, columns=[*keys, *values])
        if rows:
            table = table.merge(self.periods[[*keys, "time_utc"]], on=keys)
        return table.reindex(columns=[*keys, "time_utc", *values])

    def _by_period(self, part: str) -> pd.DataFrame:
        delivery = self.case.delivery
        columns: dict[str, list[Any]] = {name: [] for name in ("day", "strategy", "period", "time_utc")}
        for day, record in self._settled.items():
            starts = list(
                Calendar.for_day(day, delivery.timezone or "UTC", delivery.period_minutes).starts_utc
            )
            for strategy, accounts in record["strategies"].items():
                if part not in accounts:
                    continue
                keys = {"day": [day] * len(starts), "strategy": [strategy] * len(starts)}
                keys |= {"period": list(range(1, len(starts) + 1)), "time_utc": starts}
                before = len(columns["day"])
                for name in columns | accounts[part]:
                    values = (keys | accounts[part]).get(name, [math.nan] * len(starts))
                    if name not in columns:
                        columns[name] = [math.nan] * before
                    columns[name].extend(values)
        return pd.DataFrame(columns)

    @cached_property
    def skipped(self) -> pd.DataFrame:
        """The days that were not settled, and why: skipped.csv."""
        rows = [
            (day, r["status"], r["reason"]) for day, r in self.records.items() if day not in self._settled
        ]
        return pd.DataFrame(rows, columns=["day", "status", "reason"])

    @cached_property
    def notes(self) -> pd.DataFrame:
        """Every day's warnings: warnings.csv."""
        rows = [(day, text) for day, record in self._settled.items() for text in record["warnings"]]
        return pd.DataFrame(rows, columns=["day", "warning"])

    def by_day(self, column: str = "profit") -> pd.DataFrame:
        """Days × strategies."""
        wide = self.table.pivot(index="day", columns="strategy", values=column)
        return wide[list(dict.fromkeys(self.table["strategy"]))]

    @cached_property
    def strategies(self) -> pd.DataFrame:
        """Each strategy's totals: strategies.csv. A share needs perfect foresight to earn more than zero."""
        totals = self.table.groupby("strategy", sort=False)[list(_SUMMED)].sum().astype(float)
        best = totals["profit"].get("perfect_foresight", 0.0)
        totals.insert(1, "share_of_perfect_foresight", totals["profit"] / (best if best > 0 else math.nan))
        profit = self.by_day()
        totals["worst_day"] = [profit[name].idxmin() for name in totals.index]
        totals["worst_day_profit"] = profit.min()
        return totals.reset_index()

    @cached_property
    def worst_days(self) -> pd.DataFrame:
        """The profits on the ten days when `stochastic` fell furthest behind perfect foresight."""
        profit = self.by_day()
        if len(profit):
            profit = profit.assign(behind=profit["perfect_foresight"] - profit["stochastic"]).nlargest(
                10, "behind"
            )
        return profit.rename_axis(columns=None).reset_index()

    @cached_property
    def reference(self) -> str:
        """`curtailed_forecast` if it earned more than `point_forecast`, or else that."""
        return better_reference(self.by_day().sum().to_dict())

    @cached_property
    def gain(self) -> dict[str, float]:
        """`gain_over` the better reference."""
        return self.gain_over(self.reference)

    def gain_over(self, strategy: str) -> dict[str, float]:
        """`stochastic` less that strategy: `total`, its 95% interval `low` to `high`, and `days_ahead`.

        The total is `deliberate_imbalance` plus the `rest`. A reference plans no imbalance, so the first is
        what `stochastic`'s imbalance earned beyond the reference's, both against the day-ahead price.
        """

        def lead(column: str) -> Floats:
            days = self.by_day(column)
            return (days["stochastic"] - days[strategy]).to_numpy() if strategy in days else np.empty(0)

        daily, deliberate = lead("profit"), 0.0 - float(lead("imbalance_cost").sum())
        low, high = interval_of_sum(daily)
        return {
            "total": float(daily.sum()),
            "low": low,
            "high": high,
            "days_ahead": int((daily > 1e-6).sum()),
            "deliberate_imbalance": deliberate,
            "rest": float(daily.sum()) - deliberate,
        }

    @cached_property
    def money_decimals(self) -> int:
        return money_decimals(self.strategies["profit"])

    def signed(self, part: str) -> str:
        """A part of `gain`, as text."""
        return number(self.gain[part], self.money_decimals, signed=True)

    @property
    def verdict(self) -> str:
        if math.isnan(self.gain["low"]):
            return f"Fewer than {FEWEST_DAYS_FOR_INTERVAL} days are too few to tell that from chance."
        interval = f"The 95% interval is {self.signed('low')} to {self.signed('high')}"
        is_chance = self.gain["low"] <= 0 <= self.gain["high"]
        return f"{interval}, so the difference {'may be' if is_chance else 'is unlikely to be'} chance."

    @property
    def split_text(self) -> str:
        """Where the gain came from; empty if the case allows no imbalance."""
        if self.case.balancing is None:
            return ""
        return (
            f"Of the gain, {self.signed('deliberate_imbalance')} comes from deliberate imbalance and "
            f"{self.signed('rest')} from schedules and trades. "
            "Deliberate imbalance may break your balancing agreement."
        )

    @property
    def status(self) -> str:
        """`complete`, `interrupted`, `failed`, `stopped_early` or `infeasible`."""
        return ending([*self.table["status"], *self.skipped["status"]])

    @cached_property
    def warnings(self) -> list[str]:
        lost = self.skipped[~self.skipped["status"].isin(["no_data", "pending"])]
        biased = [
            f"{len(lost)} days are left out for other reasons than missing data, which may bias the totals"
        ]
        daily = condensed({str(day): record["warnings"] for day, record in self._settled.items()}, "day")
        return [*(biased if len(lost) else []), *self.caveats, *daily]

    @cached_property
    def summary(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "name": self.case.name,
            "status": self.status,
            "from": min(self.records),
            "to": max(self.records),
            "days_settled": len(self._settled),
            "skipped": self.skipped.to_dict("records"),
            "currency": self.case.currency,
            "strategies": self.strategies.set_index("strategy").to_dict("index"),
            "gain": {"reference": self.reference, **self.gain},
            **{f"stochastic_less_{name}": self.gain_over(name) for name in REFERENCES},
            "carry": self.carry,
            "seconds": self.seconds,
            "options": {key: value for key, value in vars(self.options).items() if value},
            "warnings": self.warnings,
            "versions": {"windbid": __version__},
            "case": self.case.document(),
        }

    @property
    def span_text(self) -> str:
        days = self.records
        return f"{min(days)} to {max(days)}, {len(self._settled):,} of {len(days):,} days settled"

    def overview(self) -> pd.DataFrame:
        """`strategies`, with headings for people."""
        totals = self.strategies
        return pd.DataFrame(
            {
                "strategy": totals["strategy"].replace(STRATEGY_LABELS),
                "profit": totals["profit"],
                "% of perfect": 100 * totals["share_of_perfect_foresight"],
                "imbalance cost": totals["imbalance_cost"],
                "imbalance MWh": totals["surplus_mwh"] + totals["shortfall_mwh"],
                "worst day": totals["worst_day"],
                "its profit": totals["worst_day_profit"],
            }
        )

    def decimals(self, table: pd.DataFrame) -> dict[str, int]:
        """For `overview` or a table of profits."""
        return dict.fromkeys(table.columns, self.money_decimals) | {"% of perfect": 2, "imbalance MWh": 1}

    def __str__(self) -> str:
        lines = [f"{printable(self.case.name or 'case')}: {self.span_text}"]
        if self._settled:
            money = f" {printable(self.case.currency)}" if self.case.currency else ""
            overview, worst = self.overview(), self.worst_days.head(3).rename(columns=STRATEGY_LABELS)
            lines += ["", text_table(overview, self.decimals(overview)), ""]
            reference = STRATEGY_LABELS[self.reference]
            lines += [f"Gain over the {reference}: {self.signed('total')}{money}. {self.verdict}"]
            lines += filter(None, [self.split_text])
            lines += ["", "Furthest behind perfect foresight", text_table(worst, self.money_decimals)]
        for status, days in self.skipped.groupby("status", sort=False):
            lines += ["", f"Not settled, {str(status).replace('_', ' ')}: {_runs(list(days['day']))}"]
            lines += [printable(f"  {days['day'].iloc[0]}: {days['reason'].iloc[0].splitlines()[0]}")]
        return "\n".join(lines)


def _runs(days: list[dt.date]) -> str:
    """Days in a row become `first to last`."""
    one, known = dt.timedelta(days=1), set(days)
    firsts, lasts = ([day for day in days if day + step not in known] for step in (-one, one))
    return ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True))
