"""What in a case would make a backtest's profit a fiction, or needs a word of caution."""

from collections.abc import Iterator

import numpy as np

from windbid.errors import Fault
from windbid.models.case.schema import Case
from windbid.runners.simulation.actuals import with_history
from windbid.series.source import SeriesSource
from windbid.uncertainty.stages import Stage


def backtest_faults(case: Case, carry: bool = False) -> Iterator[Fault]:
    """What would make a backtest's profit a fiction."""
    recorded = with_history(case)
    forecast = {
        key
        for spec in case.uncertainty.values()
        for key, one in spec.series.items()
        if one.forecast or one.quantiles
    }
    for part, item in case.inputs(*(auction.name for auction in case.auction)):
        is_measured = item.needed_by == Stage.INTRADAY and item.unit == "MW"
        if is_measured and isinstance(item.value, str) and item.value in recorded & forecast:
            message = (
                f"`{item.value}` is measured during the day, and decisions would see all of it the day "
                "before; give its forecast here, as a column of a file"
            )
            yield part.fault(item.key, message)
        is_essential = part in case.auctions() or item.lower > -np.inf
        if isinstance(item.value, str) and item.value not in recorded and is_essential:
            message = f"`{item.value}` needs a `file` and `column` of history, for a backtest to settle on"
            yield part.fault(item.key, message)
    for part in () if carry else case.parts():
        yield from part.restart_faults()


def backtest_warnings(case: Case, carry: bool = False) -> Iterator[str]:
    """What a reader of the result should know of its assumptions."""
    recorded = with_history(case)
    early = {
        key
        for spec in case.uncertainty.values()
        for key in spec.series
        if spec.revealed not in ("delivery", "settlement")
    }
    for part, item in case.inputs(*(auction.name for auction in case.auction)):
        if isinstance(item.value, str) and item.value in early & recorded and item.unit == "MW":
            if item.needed_by == Stage.INTRADAY:
                yield f"{part.label}.{item.key} is taken to be published the day before, for the whole day"
            else:
                yield (
                    f"`{item.value}` shares a factor with an auction's price, so the bids assume that it "
                    "is known by then. The days are run without seeing it ahead; give it a factor of its "
                    'own with revealed = "delivery"'
                )
        if isinstance(item.value, SeriesSource):
            yield f"{part.label}.{item.key} is a column of a file, so the bids know its values for the day"
        elif isinstance(item.value, str) and item.value not in recorded:
            yield f"`{item.value}` has no history, so days are settled on its expected value"
    for part in () if carry else case.parts():
        yield from part.restart_warnings()
