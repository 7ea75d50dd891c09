"""`past_days` and `forecast_errors`: one scenario for each of the latest whole days."""

from windbid.uncertainty.history import History, Setting
from windbid.uncertainty.methods import Sampler, equally_likely

_USUAL_DAYS = 730
_STALE_DAYS = 31


def sampler(name: str, setting: Setting) -> Sampler:
    spec = setting.specs[name]
    history = History(name, setting, max(_USUAL_DAYS, 2 * spec.sample_count))
    with_forecasts = spec.chosen_method == "forecast_errors"
    tables = {key: history.errors(key) if with_forecasts else history.measured(key) for key in spec.series}
    centres = {
        key: history.forecast(key) for key, one in spec.series.items() if with_forecasts and one.forecast
    }
    days = history.whole_days(tables.values(), spec.sample_count)
    # Old errors still describe a forecast, but old prices say little about tomorrow.
    if not with_forecasts and spec.history_days is None and history.age_days(days[-1]) > _STALE_DAYS:
        raise history.too_little(
            f"nothing newer than {history.past.dates[days[-1]]} (set `history_days` to use it all the same)"
        )
    if spec.samples and len(days) < spec.samples:
        history.note(f"only {len(days)} whole days of history for `samples` = {spec.samples}")
    elif len(days) < min(spec.sample_count, 14):
        history.note(f"only {len(days)} whole days of history")
    series = {
        key: centres.get(key, 0) + history.on_delivery_day(table[days]) for key, table in tables.items()
    }
    outcomes = equally_likely(series, [str(history.past.dates[day]) for day in days])
    return lambda rng, count: outcomes
