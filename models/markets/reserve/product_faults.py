"""What can be wrong with the keys of a `[[reserve_product]]`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from windbid.errors import Fault, suggestion
from windbid.models.part import Asset
from windbid.series.times.calendar import Calendar, clock_minutes
from windbid.uncertainty.stages import KNOWN_FROM

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.markets.reserve.product import ReserveProduct


def key_faults(product: ReserveProduct, case: Case, calendar: Calendar) -> Iterator[Fault]:
    if product.name in ("day_ahead", "intraday", "continuous", "reserve"):
        yield product.fault("name", f"`{product.name}` is another market's name in bids.csv; choose another")
    elif product.closes is not None and product.name in KNOWN_FROM:
        yield product.fault("name", f"`{product.name}` names a stage; choose another")
    if product.max_mw is not None and product.min_mw > product.max_mw:
        yield product.fault("min_mw", f"{product.min_mw:g} is above max_mw = {product.max_mw:g}")
    periods = (product.block_hours or 0.0) / calendar.period_hours
    if abs(periods - round(periods)) > 1e-6 * periods:
        message = f"is not a whole number of the day's periods, which last {calendar.period_minutes} minutes"
        yield product.fault("block_hours", f"{product.block_hours:g} {message}")
    if clock_minutes(product.blocks_from) % calendar.period_minutes:
        message = f"cuts through a period of {calendar.period_minutes} minutes"
        yield product.fault("blocks_from", f"{product.blocks_from} {message}")
    if product.step_mw and product.max_mw and product.least_offer_mw > product.max_mw * (1 + 1e-9):
        message = f"leaves no offer from min_mw = {product.min_mw:g} to max_mw = {product.max_mw:g}"
        yield product.fault("step_mw", f"{product.step_mw:g} {message}")
    yield from _bought_faults(product, case, calendar)
    if product.direction == "both" and product.activated_share:
        message = 'has no meaning for direction = "both", whose activation is taken to cancel out'
        yield product.fault("activated_share", message)
    if case.is_whole:
        yield from _holder_faults(product, case.assets())


def _bought_faults(product: ReserveProduct, case: Case, calendar: Calendar) -> Iterator[Fault]:
    bought, named = product.bought_mw, {name for spec in case.uncertainty.values() for name in spec.series}
    if product.closes is None:
        return
    if isinstance(bought, list) and len(bought) != calendar.periods:
        yield product.fault(
            "bought_mw", f"has {len(bought)} numbers, but the day has {calendar.periods} periods"
        )
    elif isinstance(bought, float | list) and np.min(bought) < 0:
        yield product.fault("bought_mw", f"{np.min(bought):g} is below 0")
    elif isinstance(bought, str) and case.is_whole and bought not in named:
        advice = 'give its published values, as in { file = "results.csv", column = "…" }'
        yield product.fault("bought_mw", f"no [uncertainty] factor has a history of `{bought}`; {advice}")


def _holder_faults(product: ReserveProduct, assets: Sequence[Asset]) -> Iterator[Fault]:
    who = "only batteries, thermal units and curtailable farms can"
    for name in product.assets or ():
        named = [asset for asset in assets if name in (asset.name, asset.label)]
        if not named:
            advice = suggestion(name, {asset.name for asset in assets if asset.holds_reserve})
            yield product.fault("assets", f"the case has no asset `{name}`; {advice}")
        elif not product.holders(named):
            yield product.fault("assets", f"{named[0].label} cannot hold reserve: {who}")
    if product.assets is None and not product.holders(assets):
        yield product.fault("", f"none of the case's assets can hold reserve: {who}")
