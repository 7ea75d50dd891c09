"""What the short-term markets published for a day: their prices, and where the zone was activated."""

import numpy as np

from windbid.arrays import Floats
from windbid.models.case.schema import Case
from windbid.models.day.auctions import published_values
from windbid.models.markets.short_term import ShortTermMarket


def published_outcomes(case: Case, notes: list[str]) -> dict[str, Floats]:
    """By dotted key, such as `continuous.price`, with NaN where the case's files have nothing."""
    outcomes = {}
    for market in case.each(ShortTermMarket):
        for key, value in market.outcomes().items():
            values = outcomes[f"{market.label}.{key}"] = published_values(case, value, notes)
            if (missing := int(np.isnan(values).sum())) and not _is_in_scenario_files(case, value):
                notes.append(
                    f"{market.label}.{key} is missing in {missing} periods, so nothing is traded there"
                )
    return outcomes


def _is_in_scenario_files(case: Case, value: object) -> bool:
    return isinstance(value, str) and not any(value in spec.series for spec in case.uncertainty.values())
