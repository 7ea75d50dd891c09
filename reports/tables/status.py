"""Where an unattended plant stands, and what needs attention."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from windbid.reports.formatting import counted, number, printable, text_table
from windbid.reports.tables.statement import StatementTables
from windbid.series.times.calendar import Calendar


@dataclass(frozen=True, eq=False, repr=False)
class StatusTables:
    """Its tables give times in the plant's own zone."""

    about: Mapping[str, Any]
    """The book's `name`, `currency`, `timezone` and `period_minutes`, and whether it is `paper`."""
    now: dt.datetime
    attention: Sequence[str]
    """What someone should look at. It is empty if all is well."""
    trades: pd.DataFrame
    """Today's and tomorrow's: `day`, `period`, `market`, `is_reserve`, `volume_mw` and `price`."""
    levels: Mapping[str, float]
    """The MWh in each store, by its label."""
    levels_at: dt.datetime | None
    plan: pd.DataFrame
    """Today's `period`, `asset`, `setpoint_mw` and `stored_mwh`, as last written."""
    next_steps: Sequence[tuple[dt.datetime, str]]
    next_gate: tuple[dt.datetime, str] | None
    orders: pd.DataFrame
    """Today's and tomorrow's: `day`, `auction`, `status` and `file`."""
    feeds: pd.DataFrame
    """`file`, `state`, the `newest` time that has a value, and the hours since it was `fetched`."""
    alerts: pd.DataFrame
    """The recent ones, the latest first: `time`, `state` and `text`."""
    month: StatementTables

    def __repr__(self) -> str:
        return f"Status({self.verdict})"

    @property
    def needs_attention(self) -> bool:
        """Whether `windbid status` ends with status 4."""
        return bool(self.attention)

    @property
    def verdict(self) -> str:
        """`all is well`, or how many things need attention."""
        count = len(self.attention)
        return (
            f"{counted(count, 'thing')} {'needs' if count == 1 else 'need'} attention"
            if count
            else "all is well"
        )

    def local(self, time: dt.datetime) -> str:
        """A time as the plant's own clock shows it."""
        return f"{time.astimezone(ZoneInfo(self.about['timezone'])):%a %d %b %H:%M}"

    def position(self, days_later: int = 0) -> tuple[Calendar, pd.DataFrame]:
        """Today's or a later day's periods, and the MW that each energy market has sold in each."""
        day = self.now.astimezone(ZoneInfo(self.about["timezone"])).date() + dt.timedelta(days=days_later)
        calendar = Calendar.for_day(day, self.about["timezone"], self.about["period_minutes"])
        own = self.trades[(self.trades["day"] == day) & ~self.trades["is_reserve"]]
        sold = own.pivot_table("volume_mw", "period", "market", "sum", sort=False)
        return calendar, sold.reindex(calendar.numbers).fillna(0.0)

    @property
    def sold_now_mw(self) -> float:
        """The position in the running period."""
        calendar, sold = self.position()
        return float(sold.sum(axis=1).iloc[int((calendar.starts_utc <= pd.Timestamp(self.now)).sum()) - 1])

    @property
    def title(self) -> str:
        """The case's name, and whether it trades on paper."""
        return f"{self.about['name'] or 'case'}{', on paper' if self.about['paper'] else ''}"

    def __str__(self) -> str:
        lines = [
            f"{self.title}, at {self.local(self.now)}: {self.verdict}",
            *(f"  ! {x}" for x in self.attention),
            "",
        ]
        for days_later, word in enumerate(("Today", "Tomorrow")):
            calendar, sold = self.position(days_later)
            by_market = ", ".join(
                f"{name} {number(x * calendar.period_hours, 1)}" for name, x in sold.sum().items()
            )
            lines.append(f"{word}'s position, in MWh sold: {by_market or 'no trades'}")
        lines.append(f"Position now: {number(self.sold_now_mw, 1)} MW")
        at = f" at {self.local(self.levels_at)}" if self.levels_at else ""
        lines += [f"Level of {label}: {number(mwh, 2)} MWh{at}" for label, mwh in self.levels.items()]
        lines += [f"Next step: {what}, at {self.local(time)}" for time, what in self.next_steps[:1]]
        if self.next_gate:
            lines.append(f"Next gate: {self.next_gate[1]}, at {self.local(self.next_gate[0])}")
        profit = f"{number(self.month.realised_profit, 2)} {self.about['currency'] or ''}".strip()
        lines.append(f"This month: {profit} on {counted(len(self.month.days), 'settled day')}")
        if len(self.feeds):
            lines += ["", text_table(self.feeds.rename(columns={"fetched": "hours since fetched"}), 1)]
        return printable("\n".join(lines))
