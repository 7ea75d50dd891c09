"""A policy: how a plant bids in each auction, and what it does in each period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError, suggestion
from windbid.models.case.loading import load_case, prepare, prepare_again
from windbid.models.day.state import State
from windbid.models.markets.trades import held_mw
from windbid.models.problem import Problem
from windbid.runners.solution import Solution, SolveOptions

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class OpenAuction:
    """An auction that is about to close, with all that is known by then and nothing else.

    Arrays have one number for each period that is left of the day.
    """

    problem: Problem
    """The case with its scenarios, from where the day stands."""
    forecasts: Mapping[str, Floats]
    """Each series' own forecast or, if it has none, the mean of its scenarios."""
    options: SolveOptions

    @property
    def name(self) -> str:
        """`day_ahead`, or the name of an `[[auction]]`."""
        return self.state.auction

    @property
    def state(self) -> State:
        """The trades, agreements and levels so far."""
        return self.problem.state

    @property
    def sold_mw(self) -> Floats:
        """What the earlier trades have sold together."""
        return held_mw(self.problem)

    @property
    def range_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that may be sold in it."""
        return self.problem.market.range_mw(self.problem)

    def solve(self, overrides: Mapping[str, Any] | None = None) -> Solution:
        """The bids that `windbid solve` would make, with these keys of the case changed as by `--set`."""
        from windbid.runners.safe_offers import find_bids

        problem = self.problem
        if overrides:
            is_drawn_anew = any(key.startswith("uncertainty") for key in overrides)
            case = load_case(problem.case, overrides)
            problem = prepare(case, state=problem.state) if is_drawn_anew else prepare_again(problem, case)
        return find_bids(problem, self.options)

    def offer(self, volume_mw: "ArrayLike") -> Solution:
        """Bids that sell these volumes at any price. Any contracts and reserve are chosen to suit them."""
        from windbid.runners.solve import solve_problem

        problem, market, (least, most) = self.problem, self.problem.market, self.range_mw
        volume = np.asarray(volume_mw, dtype=float)
        if volume.shape not in ((), least.shape):
            raise InputError(
                Fault("policy", f"offers {volume.size} volumes in {self.name}, for {len(least)} periods")
            )
        volume, slack = np.broadcast_to(volume, least.shape), problem.tolerance_mw
        for t in np.flatnonzero(~((least - slack <= volume) & (volume <= most + slack)))[:1]:
            where = f"in period {problem.calendar.numbers[t]} of {self.name}"
            message = f"offers {volume[t]:g} MW {where}, outside `range_mw`: {least[t]:g} to {most[t]:g}"
            raise InputError(Fault("policy", message))
        plain = market.model_copy(update={"offer": "quantity", "points": None})
        problem = replace(problem, case=problem.case.with_tables(lambda x: plain if x is market else x))
        taken = {**self.state.taken, f"{market.label}.sold_mw": volume.clip(least, most)[None, :]}
        return solve_problem(problem.at(taken=taken), self.options)


@dataclass(frozen=True, eq=False)
class Moment:
    """A period of delivery that is about to be decided."""

    problem: Problem
    """The case, with the scenarios of the latest auction."""
    state: State
    measured: Mapping[str, Floats]
    """Each series of delivery, such as the wind, up to and with this period."""

    @property
    def period(self) -> int:
        """Counted from 1."""
        return self.state.first_period + self.state.delivered_periods

    @property
    def sold_mw(self) -> float:
        """What all trades have sold for this period."""
        t, intraday = self.state.delivered_periods, self.problem.state.taken.get("intraday.trade_mw")
        return float(held_mw(self.problem)[t] + (0.0 if intraday is None else intraday[0, t]))

    def stored_mwh(self, label: str) -> float:
        """The level at this period's start of a store, such as `battery.main`."""
        stores = {x.label: store for x in self.problem.case.assets() if (store := x.storage(self.problem))}
        if label not in stores or not stores[label].is_real_time:
            raise InputError(Fault("policy", f"`{label}` is no store that is dispatched in real time"))
        t, store = self.state.delivered_periods, stores[label]
        return (
            float(self.state.dispatched[f"{label}.{store.level_name}"][0, t - 1]) if t else store.initial_mwh
        )


class Policy:
    """How a plant bids and runs. As it stands it is windbid's own; a subclass changes either method.

        class Cautious(Policy):
            NAME = "cautious"

            def bid(self, auction):
                return auction.solve({"risk.weight": 1})

    Days may run in any order and in other processes, so a policy keeps nothing from one call to the next.
    """

    NAME: ClassVar[str] = "stochastic"
    """Its `strategy` in a backtest's results."""
    SEES_THE_DAY: ClassVar[bool] = False
    """True only for a yardstick, whose day-ahead plan is carried out as it stands."""

    @property
    def name(self) -> str:
        """`NAME`, unless instances with different settings need names of their own."""
        return self.NAME

    def bid(self, auction: OpenAuction) -> Solution | None:
        """Return `auction.solve(…)` or `auction.offer(…)`, or None to stay out of an intraday auction."""
        return auction.solve()

    def dispatch(self, now: Moment) -> Mapping[str, float]:
        """The MW that some assets should inject in this period, by label; negative charges a battery.

        They are followed as far as the limits allow, and all other assets are dispatched at best.
        """
        return {}

    def view(self, problem: Problem) -> Problem:
        """An auction's problem as this policy bids on it and runs it. It is audited on the real assets."""
        return problem


def setpoints_of(policy: Policy, now: Moment) -> dict[str, tuple[float, float]]:
    """What the policy's `dispatch` says, checked, as the least and the most MW of each asset."""
    wanted, labels = policy.dispatch(now), [asset.label for asset in now.problem.case.assets()]
    if not isinstance(wanted, Mapping):
        raise InputError(Fault("policy", f"`dispatch` of {policy.name} must return MW by label, or {{}}"))
    for label, power_mw in wanted.items():
        if label not in labels:
            raise InputError(Fault("policy", f"the case has no asset `{label}`; {suggestion(label, labels)}"))
        if not np.isfinite(power_mw):
            raise InputError(Fault("policy", f"{policy.name} gives {label} a setpoint of {power_mw}"))
    return {label: (float(mw), float(mw)) for label, mw in wanted.items()}
