"""A settled day: its figures and its tables."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windbid.models.archive import FORMAT_VERSION
from windbid.models.case.registry import title_of
from windbid.models.owners import split_by_owner, to_cents
from windbid.reports.formatting import describe_day, printable, text_table
from windbid.reports.tables.decisions import period_columns, trades_table
from windbid.version import __version__

if TYPE_CHECKING:
    from windbid.runners.simulation.metered import MeteredDay


@dataclass(frozen=True, eq=False, repr=False)
class SettlementTables:
    day: "MeteredDay"
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"SettlementResult(realised_profit={self.realised_profit:.2f})"

    @property
    def by_source(self) -> dict[str, float]:
        """The profit by the label of each market and asset."""
        return {source: float(cash.sum()) for source, cash in self.day.ledger.cash.items()}

    @property
    def realised_profit(self) -> float:
        """`cash` plus `stored_energy_value`."""
        return float(sum(self.by_source.values()))

    @property
    def stored_energy_value(self) -> float:
        """The part of the profit that nobody pays: the change in stored energy, at `final_value`."""
        return float(sum(worth.sum() for worth in self.day.ledger.not_cash.values()))

    @property
    def cash(self) -> float:
        """The rest of the profit."""
        return self.realised_profit - self.stored_energy_value

    @property
    def shown_sources(self) -> dict[str, float]:
        """The cash by source in words, with the value of stored energy apart."""
        apart = {source: float(worth.sum()) for source, worth in self.day.ledger.not_cash.items()}
        cash = {title_of(source): total - apart.get(source, 0.0) for source, total in self.by_source.items()}
        return cash | ({"stored energy (no cash)": self.stored_energy_value} if apart else {})

    @cached_property
    def owners(self) -> pd.DataFrame:
        """Each owner's profit by source, to the cent: owners.csv. Empty if no asset has an owner."""
        has_owners = self.day.problem.case.has_owners
        split = to_cents(split_by_owner(self.day.ledger), self.realised_profit) if has_owners else {}
        return pd.DataFrame([(*key, x) for key, x in split.items()], columns=["owner", "source", "profit"])

    def _by_period(self, columns: dict[str, Any]) -> pd.DataFrame:
        calendar = self.day.problem.calendar
        rounded = {name: np.ravel(values).round(9) + 0.0 for name, values in columns.items()}
        return pd.DataFrame({**period_columns(calendar, np.arange(calendar.periods)), **rounded})

    @cached_property
    def settlement(self) -> pd.DataFrame:
        """Each period's profit, and that profit by source: settlement.csv."""
        ledger = self.day.ledger
        return self._by_period({"profit": sum(ledger.cash.values(), ledger.zero), **ledger.cash})

    @cached_property
    def position(self) -> pd.DataFrame:
        """What each market sold, what was metered and the imbalance: position.csv."""
        ledger = self.day.ledger
        sold = {f"{source}.sold_mw": volume for source, volume in ledger.traded.items()}
        imbalance = sum(ledger.injections.values(), -ledger.position)
        return self._by_period(
            {**sold, "position_mw": ledger.position, "net_mw": self.day.net_mw, "imbalance_mw": imbalance}
        )

    @cached_property
    def trades(self) -> pd.DataFrame:
        return trades_table(self.day.problem.state.trades, self.day.problem.calendar)

    @cached_property
    def summary(self) -> dict[str, Any]:
        case, calendar = self.day.problem.case, self.day.problem.calendar
        imbalance_mwh = self.position["imbalance_mw"] * calendar.period_hours
        return {
            "format_version": FORMAT_VERSION,
            "name": case.name,
            "day": calendar.day,
            "currency": case.currency,
            "realised_profit": self.realised_profit,
            "cash": self.cash,
            "stored_energy_value": self.stored_energy_value,
            "realised_by_source": self.by_source,
            "metered_mwh": float(self.day.net_mw.sum()) * calendar.period_hours,
            "surplus_mwh": float(imbalance_mwh.clip(lower=0).sum()),
            "shortfall_mwh": float((-imbalance_mwh).clip(lower=0).sum()),
            "missed_limits": [asdict(each) for each in self.day.ledger.missed_limits],
            "warnings": list(self.notes),
            "versions": {"windbid": __version__},
            "case": case.document(),
        }

    def __str__(self) -> str:
        summary, currency = self.summary, printable(self.day.problem.case.currency or "")
        sources = pd.DataFrame(
            {"source": self.shown_sources.keys(), currency or "profit": self.shown_sources.values()}
        )
        by_owner = self.owners.groupby("owner", sort=False)["profit"].sum().reset_index()
        profit = f"{self.realised_profit:,.2f} {currency}".strip()
        apart = f": cash of {self.cash:,.2f}, and {self.stored_energy_value:,.2f} of stored energy"
        return "\n".join(
            [
                describe_day(self.day.problem),
                "",
                text_table(sources, 2),
                "",
                *([text_table(by_owner, 2), ""] if len(by_owner) else []),
                f"Metered {summary['metered_mwh']:,.1f} MWh, with {summary['surplus_mwh']:,.1f} MWh of "
                f"surplus and {summary['shortfall_mwh']:,.1f} MWh of shortfall.",
                f"Realised profit {profit}{apart * bool(self.day.ledger.not_cash)}.",
            ]
        )
