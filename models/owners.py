"""Divide a settled day's profit between the assets' owners, by source."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar, Literal, TypeVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError, suggestion
from windbid.models.part import Asset, ConnectedAsset, Part
from windbid.models.values import NonNegative

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.series.times.calendar import Calendar

Key = TypeVar("Key")

PORTFOLIO = "portfolio"
"""The owner of the assets that name none."""
ENERGY, IMBALANCE, TRADING = "energy", "imbalance", "trading"
"""The sources that are no part's label."""

_RULES = {
    "energy": "in proportion to the energy that each owner's assets injected and drew that day",
    "capacity": "in proportion to the power of each owner's assets",
    "equal": "in equal parts",
}


class Sharing(Part):
    """How the owners share what no one asset earned or caused. It changes no bid."""

    KIND: ClassVar[str] = "sharing"
    GUESSES: ClassVar[Mapping[str, str]] = {
        r"owners?|shares?": "an asset names its `owner`, and [sharing] has the rule for what is left"
    }

    rule: Literal["energy", "capacity", "equal"] = "energy"
    shares: dict[str, NonNegative] | None = None

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        if not case.is_whole:
            return
        owners = sorted({owner_of(asset) for asset in case.assets()})
        if not case.has_owners:
            yield self.fault("", "no asset has an `owner`, so there is nothing to share")
        elif self.shares is not None:
            if "rule" in self.model_fields_set:
                yield self.fault("rule", "is given beside `shares`; keep one of the two")
            for name in sorted(self.shares.keys() - {*owners, PORTFOLIO}):
                yield self.fault("shares", f"no asset has the owner `{name}`; {suggestion(name, owners)}")
            if abs((total := sum(self.shares.values())) - 1) > 1e-6:
                yield self.fault("shares", f"add up to {total:g}, and must add up to 1")

    def formulate(self, m: Formulation) -> None:
        pass

    def settle(self, ledger: Ledger) -> None:
        pass

    def in_words(self) -> str:
        """The rule as a sentence, for a statement."""
        fixed = ", ".join(f"{name} {100 * share:g}%" for name, share in (self.shares or {}).items())
        return f"Imbalance and trading are shared {f'as agreed: {fixed}' if fixed else _RULES[self.rule]}."

    def weights(self, ledger: Ledger, injected: Mapping[str, Floats]) -> dict[str, float]:
        """Each owner's share of what is left. On a day on which nobody weighs anything, they are equal."""
        weights = dict.fromkeys(map(owner_of, ledger.problem.case.assets()), 0.0)
        for asset in ledger.problem.case.assets() if self.rule != "equal" else ():
            if self.rule == "energy":
                weights[owner_of(asset)] += float(np.abs(injected[asset.label]).sum())
            else:
                power_mw = asset.rating()[0] or np.abs(np.hstack(asset.power_range_mw(ledger.problem))).max()
                weights[owner_of(asset)] += float(power_mw)
        weights = self.shares or weights
        total = sum(weights.values())
        return {owner: weight / total if total else 1 / len(weights) for owner, weight in weights.items()}


def owner_of(asset: Asset) -> str:
    """Its `owner`, or `portfolio` if it names none."""
    return asset.owner or PORTFOLIO


def sharing_of(case: Case) -> Sharing:
    """The case's rule, or the default one."""
    return case.sharing or Sharing()


def split_by_owner(ledger: Ledger) -> dict[tuple[str, str], float]:
    """A settled day's profit by (owner, source), not rounded. The ledger holds one scenario: the real day.

    An owner gets the day-ahead value of its assets' energy (`energy`), their own cash such as support
    and wear, and their part of the reserve that they held and of their sites' fees, each under that part's
    label. By the rule of `[sharing]` it also gets a share of `imbalance`, and of `trading`: all the rest.
    """
    case, hours = ledger.problem.case, ledger.period_hours
    owner = {asset.label: owner_of(asset) for asset in case.assets()}
    price, injected = ledger.value(case.day_ahead.price), _injected_mw(ledger)
    if np.isnan(price).any():
        raise InputError(
            case.day_ahead.fault("price", "is needed in every period, to value each owner's energy")
        )
    rows: dict[tuple[str, str], float] = {}

    def book(who: str, source: str, amounts: Floats | float) -> None:
        rows[who, source] = rows.get((who, source), 0.0) + float(np.sum(amounts))

    for label, power_mw in injected.items():
        book(owner[label], ENERGY, price * power_mw * hours)
    for part in (part for part in case.parts() if part.label in ledger.cash):
        weights = part.borne_by(ledger)
        total = sum(weights.values(), ledger.zero)
        for label, weight in weights.items():
            share = np.divide(weight, total, out=np.zeros_like(total), where=total > 0)
            book(owner[label], part.label, share * ledger.cash[part.label])
    for each in ledger.holdings:
        # Activated energy is paid by the product, and is in the holder's metered energy too.
        book(owner[each.asset.label], each.product.label, -price * each.activated_mw * hours)
    imbalance_mw = ledger.schedule.get("balancing.imbalance_mw", ledger.zero)
    imbalance = float(np.sum(ledger.cash.get("balancing", ledger.zero) - price * imbalance_mw * hours))
    trading = sum(float(cash.sum()) for cash in ledger.cash.values()) - sum(rows.values()) - imbalance
    for who, fraction in sharing_of(case).weights(ledger, injected).items():
        book(who, IMBALANCE, fraction * imbalance)
        book(who, TRADING, fraction * trading)
    return dict(sorted(rows.items(), key=lambda row: row[0][0]))


def _injected_mw(ledger: Ledger) -> dict[str, Floats]:
    """By asset. Those without a meter column take what is left of `net_mw`, if they have one owner."""
    case = ledger.problem.case
    injected = {asset.label: ledger.injected.get(asset.label, ledger.zero) for asset in case.assets()}
    lacking = [asset for asset in case.each(ConnectedAsset) if asset.label not in ledger.injected]
    if len({owner_of(asset) for asset in lacking}) > 1:
        columns = ", ".join(f"`{asset.name}_mw`" for asset in lacking)
        raise InputError(Fault("meter", f"needs the columns {columns}, to tell the owners' energy apart"))
    if lacking:
        injected[lacking[0].label] = ledger.unmetered_mw
    return injected


def to_cents(amounts: Mapping[Key, float], total: float | None = None) -> dict[Key, float]:
    """Round amounts so that they add up to their rounded sum, or to the rounded `total` that they make up.

    Each is rounded down, and the cents that are left go to those that lost most by it.
    """
    exact = 100 * np.array(list(amounts.values()), dtype=float)
    whole = round(100 * round(sum(amounts.values()) if total is None else total, 2))
    cents = np.floor(exact + 1e-6)
    spare = whole - int(cents.sum())
    if not 0 <= spare <= len(cents):
        raise ValueError(f"the amounts add up to {exact.sum() / 100:.2f}, and not to {whole / 100:.2f}")
    cents[np.argsort(cents - exact, kind="stable")[:spare]] += 1
    return dict(zip(amounts, (cents / 100 + 0.0).tolist(), strict=True))
