"""Public holidays, which forecasts treat as Sundays."""

import datetime as dt
from collections.abc import Sequence
from functools import lru_cache

SUNDAY = 6


def check_country(code: str) -> None:
    """Raises ValueError unless it is an ISO code with an optional region, such as `DE` or `DE-BY`."""
    _holidays(code, 2025)


def weekdays(dates: Sequence[dt.date], country: str | None) -> list[int]:
    """Each date's weekday, from 0 for Monday. A public holiday of the country counts as a Sunday."""
    return [SUNDAY if country and date in _holidays(country, date.year) else date.weekday() for date in dates]


@lru_cache(maxsize=64)
def _holidays(code: str, year: int) -> frozenset[dt.date]:
    import holidays

    country, _, region = code.upper().partition("-")
    try:
        if not (country.isalpha() and len(country) in (2, 3)):
            raise NotImplementedError
        regions = holidays.country_holidays(country).subdivisions
    except NotImplementedError:
        raise ValueError('must be a country\'s ISO code, such as "DE", or with a region "DE-BY"') from None
    if region and region not in regions:
        raise ValueError(f"{country} has no region {region}; it has {', '.join(regions) or 'none'}")
    return frozenset(holidays.country_holidays(country, subdiv=region or None, years=year))
