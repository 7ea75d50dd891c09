"""`past_days` and `forecast_errors`: one scenario for each of the latest whole days."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

from windbid.arrays import Floats, Indices
from windbid.uncertainty.forecaster import Forecaster, Sampler
from windbid.uncertainty.history import History
from windbid.uncertainty.outcomes import equally_likely
from windbid.uncertainty.spec import FactorSpec

_STALE_DAYS = 31


class _WholeDays(Forecaster):
    HISTORY_DAYS: ClassVar[int] = 730
    IS_RANDOM: ClassVar[bool] = False

    def history_days(self, spec: FactorSpec) -> int:
        return max(self.HISTORY_DAYS, 2 * spec.sample_count)


class PastDays(_WholeDays):
    """Each of the latest whole days as it was."""

    SAMPLES: ClassVar[int] = 60

    def fit(self, history: History) -> Sampler:
        tables = {key: history.mended(history.measured(key)) for key in history.spec.series}
        days = history.whole_days(tables.values(), history.spec.sample_count)
        # Old errors still describe a forecast, but old prices say little about tomorrow.
        if history.spec.history_days is None and history.age_days(days[-1]) > _STALE_DAYS:
            newest = history.past.dates[days[-1]]
            raise history.too_little(
                f"nothing newer than {newest} (set `history_days` to use it all the same)"
            )
        return _sampler(history, tables, days, {})


class ForecastErrors(_WholeDays):
    """The forecast plus the errors of each of the latest whole days."""

    def problems(self, spec: FactorSpec) -> Iterator[str]:
        if not any(one.forecast for one in spec.series.values()):
            yield "the method `forecast_errors` needs a series with a `forecast` column"

    def fit(self, history: History) -> Sampler:
        spec = history.spec
        tables = {key: history.mended(history.errors(key)) for key in spec.series}
        centres = {key: history.forecast(key) for key, one in spec.series.items() if one.forecast}
        return _sampler(history, tables, history.whole_days(tables.values(), spec.sample_count), centres)


def _sampler(
    history: History, tables: Mapping[str, Floats], days: Indices, centres: Mapping[str, Floats]
) -> Sampler:
    spec = history.spec
    if spec.samples and len(days) < spec.samples:
        history.note(f"only {len(days)} whole days of history for `samples` = {spec.samples}")
    elif len(days) < min(spec.sample_count, 14):
        history.note(f"only {len(days)} whole days of history")
    series = {
        key: centres.get(key, 0) + history.on_delivery_day(table[days]) for key, table in tables.items()
    }
    outcomes = equally_likely(series, [str(history.past.dates[day]) for day in days])
    return lambda draw: outcomes
