"""Backtests of several variants of a case on the same days, and which of their differences are real."""

import calendar
import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from windbid.models.archive import FORMAT_VERSION
from windbid.models.case.schema import Case
from windbid.reports.formatting import counted, money_decimals, number, printable, text_table
from windbid.reports.tables.backtest import (
    FEWEST_DAYS_FOR_INTERVAL,
    REFERENCES,
    BacktestTables,
    interval_of_sum,
)
from windbid.reports.tables.batch import Varied, condensed, ending, point_text
from windbid.runners.solution import Failure
from windbid.version import __version__

_FIGURES = (
    *("profit", "cost", "net_profit", "gain", "gain_low", "gain_high"),
    *("behind_best", "behind_best_low", "behind_best_high", "forecast_profit", "perfect_foresight_profit"),
)


@dataclass(frozen=True, eq=False, repr=False)
class BacktestSweepTables(Varied):
    """Only the days that every point settled count, so that all are compared on the same ones."""

    varied: Sequence[Mapping[str, Any]]
    backtests: Sequence[BacktestTables | Failure]
    """Each point's own backtest, or why its case is faulty."""
    seconds: float

    def __repr__(self) -> str:
        return f"BacktestSweepResult({counted(len(self.varied), 'point')}, {counted(len(self.days), 'day')})"

    @cached_property
    def _run(self) -> dict[int, BacktestTables]:
        return {k: each for k, each in enumerate(self.backtests) if isinstance(each, BacktestTables)}

    @cached_property
    def _compared(self) -> dict[int, BacktestTables]:
        """A point without any settled day would leave none for the others."""
        return {k: each for k, each in self._run.items() if len(each.table)}

    @property
    def case(self) -> Case:
        """That of the first valid point."""
        return next(iter(self._run.values())).case

    @cached_property
    def days(self) -> list[dt.date]:
        """Those that the figures are for."""
        settled = [set(each.table["day"]) for each in self._compared.values()]
        return sorted(set.intersection(*settled)) if settled else []

    @cached_property
    def net_by_day(self) -> pd.DataFrame:
        """Days × points: the profit less the day's share of `cost_per_year`. Points are counted from 0."""
        years = np.array([1 / (365 + calendar.isleap(day.year)) for day in self.days])
        net = {
            k: each.by_day()["stochastic"].reindex(self.days) - each.case.yearly_cost() * years
            for k, each in self._compared.items()
        }
        return pd.DataFrame(net if self.days else {}, index=pd.Index(self.days, name="day"))

    @cached_property
    def best(self) -> int | None:
        """The point with the highest net profit."""
        return list(self._compared)[int(self.net_by_day.sum().argmax())] if self.days else None

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a point: sweep.csv. `gain` is the net gain over the first point, with its 95% interval."""
        keys = pd.DataFrame(
            {key: pd.Series([values.get(key) for values in self.varied]) for key in self.keys}
        )
        rows = pd.DataFrame(
            map(self._row, range(len(self.varied))), columns=["status", "days", *_FIGURES, "reason"]
        )
        return keys.join(rows.astype(dict.fromkeys(_FIGURES, "float64")))

    def _row(self, point: int) -> dict[str, Any]:
        backtest, net = self.backtests[point], self.net_by_day
        if isinstance(backtest, Failure):
            return {"days": 0, **vars(backtest)}
        if backtest.table.empty:
            return {"days": 0, **backtest.skipped.iloc[0][["status", "reason"]]}
        if point not in net:
            return {"days": 0, "status": backtest.status, "reason": "no day was settled at every point"}
        totals = backtest.by_day().loc[self.days].sum()
        row = {
            "status": backtest.status,
            "days": len(self.days),
            "profit": totals["stochastic"],
            "cost": round(totals["stochastic"] - net[point].sum(), 6) + 0.0,
            "net_profit": net[point].sum(),
            "forecast_profit": totals.reindex(REFERENCES).max(),
            "perfect_foresight_profit": totals.get("perfect_foresight", math.nan),
        }
        for name, daily in (
            ("gain", net[point] - net.iloc[:, 0]),
            ("behind_best", net[self.best] - net[point]),
        ):
            low, high = interval_of_sum(daily.to_numpy())
            row |= {name: daily.sum(), f"{name}_low": low, f"{name}_high": high}
        return row

    def _of_every_point(self, tables: Mapping[int, pd.DataFrame]) -> pd.DataFrame:
        rows = pd.concat({k: table for k, table in tables.items() if len(table)} or tables).droplevel(1)
        return pd.concat([self.labels.loc[rows.index], rows], axis=1).reset_index(drop=True)

    @cached_property
    def daily(self) -> pd.DataFrame:
        """A row for each point, day and strategy: backtest.csv."""
        return self._of_every_point({k: each.table for k, each in self._run.items()})

    @cached_property
    def skipped(self) -> pd.DataFrame:
        """The days that a point did not settle, and why: skipped.csv."""
        return self._of_every_point({k: each.skipped for k, each in self._run.items()})

    @cached_property
    def like_the_best(self) -> list[int]:
        """The other points whose net profit the days cannot tell from the best's."""
        unclear = ~(self.table["behind_best_low"] > 0) & self.table["net_profit"].notna()
        return [int(k) for k in np.flatnonzero(unclear) if k != self.best]

    @property
    def verdict(self) -> str:
        """Which point is best, and which others cannot be told apart from it."""
        if self.best is None:
            return "No day was settled at every point."
        best = f"The highest net profit is at {point_text(self.varied[self.best])}."
        if len(self._compared) == 1:
            return best
        if len(self.days) < FEWEST_DAYS_FOR_INTERVAL:
            return f"{best} With fewer than {FEWEST_DAYS_FOR_INTERVAL} days, the points can't be told apart."
        if not self.like_the_best:
            return f"{best} Its lead over each other point is unlikely to be chance."
        others = [point_text(self.varied[k]) for k in self.like_the_best]
        more = f"; and {len(others) - 5} more" if len(others) > 5 else ""
        return f"{best} At 95% it can't be told apart from {'; '.join(others[:5])}{more}."

    @property
    def status(self) -> str:
        """`complete`, `interrupted`, `failed`, `stopped_early` or `infeasible`."""
        return ending([*self.daily["status"], *self.skipped["status"]])

    @cached_property
    def warnings(self) -> list[str]:
        """One line for each kind of warning."""
        lost = set(self.daily["day"]) - set(self.days)
        notes = [f"{counted(len(lost), 'day')} that only some points settled are left out for all"] * bool(
            lost
        )
        if self.days and len(self.days) < 300 and self.table["cost"].any():
            notes.append("the days cover only part of a year, and other seasons may earn differently")
        own = {point_text(self.varied[k]): each.warnings for k, each in self._run.items()}
        return [*notes, *condensed(own, "point")]

    @property
    def span_text(self) -> str:
        """The days, and how many of them are settled, in words."""
        asked = next(iter(self._run.values())).records
        return (
            f"{counted(len(self.varied), 'point')}, {min(asked)} to {max(asked)}, "
            f"{len(self.days):,} of {len(asked):,} days settled"
        )

    @cached_property
    def summary(self) -> dict[str, Any]:
        """summary.json, as a dictionary."""
        first = next(iter(self._run.values())).summary
        return {
            "format_version": FORMAT_VERSION,
            **{key: first[key] for key in ("name", "from", "to", "currency", "carry", "options")},
            "status": self.status,
            "points": len(self.varied),
            "varied": self.keys,
            "days_settled": len(self.days),
            "best": None if self.best is None else dict(self.varied[self.best]),
            "like_the_best": [dict(self.varied[k]) for k in self.like_the_best],
            "seconds": self.seconds,
            "warnings": self.warnings,
            "versions": {"windbid": __version__},
            "case": first["case"],
        }

    def overview(self) -> pd.DataFrame:
        """`table`, with headings for people."""
        table, digits = self.table, money_decimals(self.table["profit"])
        bounds = zip(table["gain_low"], table["gain_high"], strict=True)
        intervals = [
            f"{number(low, digits, signed=True)} to {number(high, digits, signed=True)}" if low < high else ""
            for low, high in bounds
        ]
        figures = table[["profit", "cost", "net_profit", "gain"]].rename(
            columns={"net_profit": "net profit", "gain": "net gain"}
        )
        return self.labels.join(figures).assign(**{"95% interval": intervals})

    def __str__(self) -> str:
        lines = [f"{printable(self.case.name or 'case')}: {self.span_text}", ""]
        lines += [
            text_table(self.overview(), money_decimals(self.table["profit"])),
            "",
            printable(self.verdict),
        ]
        for k, reason in self.table["reason"].dropna().head(10).items():
            lines.append(printable(f"Not compared: {point_text(self.varied[k])}: {reason.splitlines()[0]}"))  # type: ignore[call-overload]
        return "\n".join(lines)
