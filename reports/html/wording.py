"""Units and names as every page writes them."""

from dataclasses import dataclass
from typing import Self

from numpy.typing import ArrayLike

from windbid.models.case.schema import Case
from windbid.models.problem import Problem
from windbid.reports.formatting import counted, money_decimals, number
from windbid.series.times.calendar import Calendar


def money(case: Case) -> str:
    return case.currency or "currency"


@dataclass(frozen=True)
class Money:
    """Writes every amount on a page to the same precision."""

    decimals: int

    @classmethod
    def for_profits(cls, profits: ArrayLike) -> Self:
        return cls(money_decimals(profits))

    def __call__(self, amount: float, *, signed: bool = False) -> str:
        return number(amount, self.decimals, signed=signed)


def per_mwh(case: Case) -> str:
    return f"{money(case)}/MWh"


def tail(case: Case) -> str:
    """The share of days that CVaR averages."""
    return f"worst {100 * (1 - case.risk.confidence):g}%"


def calendar_line(calendar: Calendar) -> str:
    day = f"{calendar.day:%A} {calendar.day.day} {calendar.day:%B %Y} · " if calendar.day else ""
    return f"{day}{counted(calendar.periods, 'period')} of {calendar.period_minutes} minutes"


def day_line(problem: Problem) -> str:
    return f"{calendar_line(problem.calendar)} · {counted(len(problem.tree), 'scenario')}"
