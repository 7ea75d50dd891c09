"""One plain guess at each series, for a gate at which the case's own scenarios cannot be made."""

from contextlib import suppress

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InputError
from windbid.models.case.loading import case_factors, series_limits
from windbid.models.case.schema import Case
from windbid.models.day.auctions import calendar_at, closed_before, published_prices
from windbid.uncertainty.actuals import point_forecasts
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.history import History, Setting
from windbid.uncertainty.power_curve import farm_curve
from windbid.uncertainty.stages import KNOWN_FROM

_RECENT_DAYS = 7
_SEARCHED_DAYS = 60


class Guesses:
    """For each series the first of: its published prices, its forecast, its mean over recent days."""

    def __init__(self, case: Case, auction: str, *, is_cleared: bool = False) -> None:
        """As that auction sees the day or, if it `is_cleared`, with every price that is published by now."""
        self._case, self._auction = case, auction
        calendar, limits = calendar_at(case, auction), series_limits(case)
        self._setting = Setting(case.uncertainty, calendar, case.folder, limits, [])
        self.values: dict[str, Floats] = {}
        self.sources: dict[str, str] = {}
        """Where each came from, in words."""
        self._stages: dict[str, str] = {}
        self._from_files()
        for market in case.auctions() if is_cleared else closed_before(case, auction):
            with suppress(InputError):
                self._take(market.price, published_prices(case, market, []), "its published prices")
        series = [
            (name, key, one) for name, spec in case.uncertainty.items() for key, one in spec.series.items()
        ]
        for name, key, one in sorted(series, key=lambda each: each[2].relative_to is not None):
            self._stages[key] = case.uncertainty[name].revealed
            with suppress(InputError):
                alone = {name: case.uncertainty[name].model_copy(update={"series": {key: one}})}
                self._take(
                    key, point_forecasts(alone, calendar, case.folder, limits).get(key), "its forecast"
                )
            if one.has_history:
                with suppress(InputError):
                    self._take(key, self._recent_mean(name, key), "the mean of recent days")
            if one.low is not None and one.high is not None and not one.relative_to:
                self._take(
                    key, np.full(calendar.periods, (one.low + one.high) / 2), "the middle of its bounds"
                )
            self._take(key, self.values.get(one.relative_to or ""), f"`{one.relative_to}`")

    def _take(self, series: object, values: Floats | None, source: str) -> None:
        if (
            isinstance(series, str)
            and series not in self.values
            and values is not None
            and np.isfinite(values).any()
        ):
            periods, known = np.arange(len(values)), np.isfinite(values)
            self.values[series], self.sources[series] = (
                np.interp(periods, periods[known], values[known]),
                source,
            )

    def _from_files(self) -> None:
        files = {name: spec for name, spec in self._case.uncertainty.items() if spec.file is not None}
        with suppress(InputError):
            for factor in case_factors(self._case, [], [], files) if files else ():
                for key, paths in factor.series.items():
                    self._stages[key] = factor.revealed
                    self._take(
                        key, np.average(paths, axis=0, weights=factor.probability), "its scenarios' mean"
                    )

    def _recent_mean(self, factor: str, series: str) -> Floats | None:
        history = History(factor, self._setting, _SEARCHED_DAYS)
        table = history.measured(series)
        table = table[np.isfinite(table).any(axis=1)][-_RECENT_DAYS:]
        count = np.isfinite(table).sum(axis=0)
        mean = history.on_delivery_day(np.where(count, np.nansum(table, axis=0) / count.clip(1), np.nan))
        if base := history.spec.series[series].relative_to:
            return self.values[base] + mean if base in self.values else None
        if history.spec.chosen_method == "wind_speed":
            return farm_curve(factor, series, self._setting).output_mw(mean)
        return mean

    @property
    def has_price(self) -> bool:
        """Whether anything at all is known of the auction's price."""
        price = self._case.market(self._auction).price
        return not isinstance(price, str) or price in self.values

    def factors(self) -> list[Factor]:
        """One scenario. An unknown output is 0, a ratio 1, and a price of energy the day-ahead price."""
        case, periods = self._case, self._setting.calendar.periods
        spot = self.values.get(str(case.day_ahead.price), np.zeros(periods))
        by_stage: dict[str, dict[str, Floats]] = {}
        for part, item in case.inputs(self._auction):
            if isinstance(name := item.value, str):
                is_energy_price = item.key.endswith("price") and not part.capacity_markets()
                unknown = spot if is_energy_price else np.full(periods, float(item.key.endswith("ratio")))
                limit = self._setting.limits.get(name)
                path = self.values.get(name, unknown).clip(
                    *((limit.lower, limit.upper) if limit else (-np.inf, None))
                )
                revealed = self._stages.get(name, "day_ahead")
                stage = revealed if revealed in KNOWN_FROM else self._stage_of_auction(revealed)
                by_stage.setdefault(stage, {}).setdefault(name, path[None, :])
        return [
            Factor(f"guess at {stage}", stage, ("guess",), np.ones(1), series, generated=True)
            for stage, series in by_stage.items()
        ]

    def _stage_of_auction(self, name: str) -> str:
        known = [self._auction, *(market.market_name for market in closed_before(self._case, self._auction))]
        return "day_ahead" if name in known else "settlement"

    def in_words(self) -> str:
        """What stands in for the auction's price and for each output or demand."""
        price = self._case.market(self._auction).price
        names = dict.fromkeys(
            item.value
            for _, item in self._case.inputs(self._auction)
            if isinstance(item.value, str) and (item.unit == "MW" or item.value == price)
        )
        return ", ".join(f"`{name}` from {self.sources.get(name, 'no data at all')}" for name in names)
