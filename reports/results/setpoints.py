"""What each asset should do now, and the short-term trades and bids that go with it."""

import math
import os
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windbid.models.archive import FORMAT_VERSION
from windbid.models.day.live import LiveDispatch
from windbid.reports.files import write_csv, write_json
from windbid.reports.folder import replacing
from windbid.reports.formatting import clock_labels, power_decimals, printable, text_table
from windbid.reports.tables.decisions import period_columns
from windbid.version import __version__

DISPATCH_FILES = ("summary.json", "setpoints.csv", "bids.csv")


@dataclass(frozen=True, eq=False, repr=False)
class DispatchResult:
    """Each table is also the CSV file of the same name, and `summary` is summary.json."""

    live: LiveDispatch
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"DispatchResult(period={self.period}, now={self.now})"

    @property
    def period(self) -> int:
        """The one to carry out, counted from 1."""
        return self.live.state.first_period

    @property
    def now(self) -> dict[str, float]:
        """Each asset's setpoint in that period, in MW, by its label. Positive injects."""
        rows = self.setpoints[self.setpoints["period"] == self.period]
        return dict(zip(rows["asset"], rows["setpoint_mw"].tolist(), strict=True))

    @cached_property
    def setpoints(self) -> pd.DataFrame:
        """A row for each period and asset, from now to the day's end. Later periods are only the plan."""
        ledger = self.live.ledger
        problem, nothing, tables = ledger.problem, np.full(ledger.zero.shape, np.nan), []
        for asset in problem.case.assets():
            own, store = ledger.of(asset), asset.storage(problem)
            columns = {
                "setpoint_mw": ledger.injected.get(asset.label, ledger.zero),
                "stored_mwh": own.get(store.level_name, nothing) if store else nothing,
                "energy_value": self.live.energy_values.get(asset.label, nothing),
                "curtailed_mw": np.maximum(ledger.zero + asset.curtailed_mw(own), 0.0),
            }
            when = period_columns(problem.calendar, np.arange(problem.calendar.periods))
            rounded = {name: np.ravel(values).round(6) + 0.0 for name, values in columns.items()}
            tables.append(pd.DataFrame({**when, "asset": asset.label, **rounded}))
        return pd.concat(tables).sort_values("period", kind="stable", ignore_index=True)

    @cached_property
    def bids(self) -> pd.DataFrame:
        """The re-trades and energy bids to send, with `status` new, and the earlier bids that are pending."""
        live, calendar = self.live, self.live.ledger.problem.calendar
        rows = [(x.period, x.market, x.price, x.volume_mw, "", math.nan, "new") for x in live.new_trades]
        for k, bid in enumerate(live.state.energy_bids):
            baseline = live.state.baselines_mw.get(bid.asset)
            bound = math.nan if baseline is None else baseline[bid.period - self.period]
            status = "pending" if k < live.earlier_bids else "new"
            rows.append((bid.period, bid.market, bid.price, bid.volume_mw, bid.asset, bound, status))
        names = ["period", "market", "price", "volume_mw", "asset", "baseline_mw", "status"]
        table = pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=names)
        when = period_columns(calendar, table["period"].to_numpy(dtype=np.intp) - self.period)
        return pd.DataFrame(when).join(table.drop(columns="period"))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The period, its setpoints, the limits that the plan misses, and the warnings."""
        problem = self.live.ledger.problem
        return {
            "format_version": FORMAT_VERSION,
            "name": problem.case.name,
            "day": problem.calendar.day,
            "period": self.period,
            "setpoints_mw": self.now,
            "levels_at_midnight": dict(self.live.levels_at_midnight),
            "missed_limits": [asdict(each) for each in self.live.ledger.missed_limits],
            "warnings": list(self.notes),
            "versions": {"windbid": __version__},
        }

    def __str__(self) -> str:
        problem = self.live.ledger.problem
        headings = {
            "setpoint_mw": "MW",
            "curtailed_mw": "curtailed",
            "stored_mwh": "MWh after",
            "energy_value": "value of a MWh",
        }
        now = self.setpoints[self.setpoints["period"] == self.period]
        digits = power_decimals(problem.size_mw) + 1
        lines = [
            f"{printable(problem.case.name or 'case')}: do this in period {self.period}"
            + f", from {clock_labels(problem.calendar)[0]}" * bool(problem.calendar.day)
            + " (positive injects)",
            text_table(now[["asset", *headings]].rename(columns=headings).dropna(axis=1, how="all"), digits),
        ]
        if len(new := self.bids[self.bids["status"] == "new"]):
            shown = new[["period", "market", "asset", "volume_mw", "price"]].rename(
                columns={"volume_mw": "MW"}
            )
            lines += ["", "Send now (positive sells)", text_table(shown, {"MW": digits, "price": 2})]
        return "\n".join(lines)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the folder, whole or not at all."""
        with replacing(Path(folder)) as staging:
            write_json(self.summary, staging / "summary.json")
            write_csv(self.setpoints, staging / "setpoints.csv")
            write_csv(self.bids, staging / "bids.csv")
