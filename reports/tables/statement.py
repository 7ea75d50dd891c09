"""What a book's settled days earned, beside what was expected and beside bidding the forecast."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from windbid.models.archive import FORMAT_VERSION
from windbid.models.case.registry import title_of
from windbid.models.owners import to_cents
from windbid.reports.formatting import counted, money_decimals, number, printable, text_table
from windbid.reports.tables.backtest import (
    FEWEST_DAYS_FOR_INTERVAL,
    REFERENCES,
    better_reference,
    interval_of_sum,
)
from windbid.reports.tables.batch import condensed
from windbid.version import __version__

_DAY_FIGURES = (
    "realised_profit",
    "expected_profit",
    "forecast_profit",
    "metered_mwh",
    "surplus_mwh",
    "shortfall_mwh",
)


@dataclass(frozen=True, eq=False, repr=False)
class StatementTables:
    """A day counts in its latest settlement."""

    about: Mapping[str, Any]
    """The book's `name` and `currency`, and whether it is `paper`."""
    first_day: dt.date
    last_day: dt.date
    settlements: Mapping[dt.date, Sequence[Mapping[str, Any]]]
    """Each settled day's versions, the oldest first."""
    unsettled: Mapping[dt.date, str]
    """Why the other days that the book traded on are not settled."""

    def __repr__(self) -> str:
        return f"Statement({self.span_text})"

    @cached_property
    def _latest(self) -> dict[dt.date, Mapping[str, Any]]:
        return {day: versions[-1] for day, versions in sorted(self.settlements.items())}

    @property
    def realised_profit(self) -> float:
        """The sum of the settled days."""
        return math.fsum(day["realised_profit"] for day in self._latest.values())

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each `day` and `source`, with its `profit`: statement.csv."""
        rows = [(day, *each) for day, own in self._latest.items() for each in own["by_source"].items()]
        return pd.DataFrame(rows, columns=["day", "source", "profit"]).astype({"profit": float})

    @cached_property
    def _reference(self) -> str:
        """The better of the two ways of bidding the forecast, over all the days, as in a backtest."""
        days = [day["references"] for day in self._latest.values()]
        return better_reference({name: sum(day.get(name, 0.0) for day in days) for name in REFERENCES})

    @cached_property
    def days(self) -> pd.DataFrame:
        """A row for each settled day: days.csv. `forecast_profit` is empty where data was lacking."""
        rows = [
            {
                **own,
                "day": day,
                "forecast_profit": own["references"].get(self._reference),
                "fallbacks": " ".join(own["fallbacks"]),
                "version": len(self.settlements[day]),
            }
            for day, own in self._latest.items()
        ]
        table = pd.DataFrame(rows, columns=["day", *_DAY_FIGURES, "fallbacks", "version"])
        return table.astype(dict.fromkeys(_DAY_FIGURES, float))

    @cached_property
    def revisions(self) -> pd.DataFrame:
        """Every version of the days that were settled more than once: revisions.csv."""
        rows = [
            (day, version, own["settled_at"], own["realised_profit"])
            for day, versions in sorted(self.settlements.items())
            for version, own in enumerate(versions if len(versions) > 1 else (), start=1)
        ]
        return pd.DataFrame(rows, columns=["day", "version", "settled_at", "realised_profit"])

    @cached_property
    def owners(self) -> pd.DataFrame:
        """`owner`, `source` and `profit`, which add up to the profit to the cent: owners.csv.

        It is empty if no asset has an `owner`. A day that could not be divided stands under `undivided`.
        """
        amounts: dict[tuple[str, str], float] = defaultdict(float)
        for own in self._latest.values() if any(day["owners"] for day in self._latest.values()) else ():
            for owner, source, amount in own["owners"] or [("undivided", "all", own["realised_profit"])]:
                amounts[owner, source] += amount
        cents = to_cents(amounts, self.realised_profit) if amounts else {}
        rows = sorted(((*key, amount) for key, amount in cents.items()), key=lambda row: row[0])
        return pd.DataFrame(rows, columns=["owner", "source", "profit"])

    @property
    def sharing(self) -> str:
        """The rule by which the owners share what none of them caused."""
        return " ".join(dict.fromkeys(own["shared_by"] for own in self._latest.values() if own["owners"]))

    def difference(self, column: str) -> dict[str, float]:
        """The realised profit less `expected_profit` or `forecast_profit`, over the `days` that have both.

        `low` and `high` are the 95% interval of its `total`.
        """
        daily = (self.days["realised_profit"] - self.days[column]).dropna().to_numpy()
        low, high = interval_of_sum(daily)
        return {
            "total": float(daily.sum()) if len(daily) else math.nan,
            "low": low,
            "high": high,
            "days": len(daily),
        }

    def _in_words(self, column: str) -> str:
        found, digits = self.difference(column), money_decimals([self.realised_profit])
        if not found["days"]:
            return "not known for these days"
        low, high = (number(found[key], digits, signed=True) for key in ("low", "high"))
        total = f"{number(abs(found['total']), digits)} {'lower' if found['total'] < 0 else 'higher'}"
        some = f" on the {counted(int(found['days']), 'day')} that have it" * (found["days"] < len(self.days))
        if found["days"] < FEWEST_DAYS_FOR_INTERVAL:
            return f"realised is {total}{some}; too few days to tell that from chance"
        return f"realised is {total}{some}; 95% interval {low} to {high}"

    @cached_property
    def comparisons(self) -> dict[str, tuple[float, str]]:
        """For each yardstick its total, and how the realised profit stands to it in words."""
        names = {"Expected at the gate": "expected_profit", "Bidding the forecast": "forecast_profit"}
        return {name: (self.days[x].sum(min_count=1), self._in_words(x)) for name, x in names.items()}

    @cached_property
    def warnings(self) -> list[str]:
        """One line for each kind of warning."""
        left_out = [
            f"{day} is not settled, and is left out: {why}" for day, why in sorted(self.unsettled.items())
        ]
        if len(left_out) > 4:
            left_out[3:] = [f"{len(left_out) - 3} more days are not settled; summary.json lists them"]
        return [
            *left_out,
            *condensed({str(day): own["warnings"] for day, own in self._latest.items()}, "day"),
        ]

    @property
    def span_text(self) -> str:
        """The days, and how many of them are settled, in words."""
        count = (self.last_day - self.first_day).days + 1
        paper = ", on paper" if self.about["paper"] else ""
        settled = f"{len(self._latest):,} of {counted(count, 'day')} settled"
        return f"{self.first_day} to {self.last_day}, {settled}{paper}"

    @cached_property
    def by_source(self) -> dict[str, float]:
        """The profit of all the days."""
        return {str(key): x for key, x in self.table.groupby("source", sort=False)["profit"].sum().items()}

    @cached_property
    def summary(self) -> dict[str, Any]:
        """summary.json, as a dictionary."""
        return {
            "format_version": FORMAT_VERSION,
            **{key: self.about[key] for key in ("name", "currency", "paper")},
            "from": self.first_day,
            "to": self.last_day,
            "days_settled": len(self._latest),
            "unsettled": [{"day": day, "reason": why} for day, why in sorted(self.unsettled.items())],
            "realised_profit": self.realised_profit,
            "realised_by_source": self.by_source,
            **{name: float(self.days[name].sum(min_count=1)) for name in _DAY_FIGURES[1:]},
            "realised_less_expected": self.difference("expected_profit"),
            "realised_less_forecast": {"reference": self._reference, **self.difference("forecast_profit")},
            "warnings": self.warnings,
            "versions": {"windbid": __version__},
        }

    def __str__(self) -> str:
        lines = [f"{printable(self.about['name'] or 'case')}: {self.span_text}"]
        if self._latest:
            sources = pd.DataFrame(
                {"source": map(title_of, self.by_source), "profit": self.by_source.values()}
            )
            money = f" {printable(self.about['currency'])}" if self.about["currency"] else ""
            lines += [
                "",
                text_table(sources),
                "",
                f"Realised profit: {number(self.realised_profit, 2)}{money}",
            ]
            lines += [f"{name}: {number(x, 2)} ({words})" for name, (x, words) in self.comparisons.items()]
        if len(self.owners):
            lines += ["", text_table(self.owners.groupby("owner")[["profit"]].sum().reset_index())]
        return "\n".join(lines)
