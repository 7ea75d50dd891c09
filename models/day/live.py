"""A real plant's dispatch at one moment, and the energy bids that are pending then."""

from dataclasses import dataclass, replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.case.schema import Case
from windbid.models.day.state import EnergyBid, Levels, State, Trade
from windbid.models.day.trades_file import known_columns, periods_of, raise_first
from windbid.models.ledger import Ledger
from windbid.models.markets.balancing_energy import BalancingEnergy
from windbid.models.markets.short_term import ShortTermMarket
from windbid.series.tables.table import Table


@dataclass(frozen=True, eq=False)
class LiveDispatch:
    """The first period of its ledger is to be carried out, and the rest is the plan."""

    ledger: Ledger
    energy_values: dict[str, Floats]
    """For each store's label, what one more MWh is worth as each period begins."""
    state: State
    """With the trades and bids that it decided."""
    earlier_trades: int
    earlier_bids: int
    """How many of those were made before."""
    levels_at_midnight: Levels
    """Where the plan leaves each part."""

    @property
    def new_trades(self) -> tuple[Trade, ...]:
        """The re-trades to make now, at the price that they were decided on."""
        return self.state.trades[self.earlier_trades :]

    @property
    def new_bids(self) -> tuple[EnergyBid, ...]:
        """The bids of balancing energy to send now."""
        return self.state.energy_bids[self.earlier_bids :]


def with_pending_bids(state: State, table: Table, case: Case, period: int, notes: list[str]) -> State:
    """The state with those energy bids of an earlier bids.csv that are sent, and not over by that period."""
    calendar, faults = case.delivery.calendar(), list[Fault]()
    if missing := [x for x in ("market", "price", "volume_mw", "asset") if x not in table.columns]:
        raise table.fault(None, f"has no column `{missing[0]}`; give the bids.csv that `dispatch` wrote")
    periods = periods_of(table, known_columns(table), calendar, notes, faults)
    raise_first(faults, table)
    lead = max((market.lead_periods(calendar) for market in case.each(ShortTermMarket)), default=0)
    markets, labels = {x.name for x in case.each(BalancingEnergy)}, {x.label for x in case.assets()}
    volumes, prices = table.numbers("volume_mw"), table.numbers("price")
    bound = table.numbers("baseline_mw") if "baseline_mw" in table.columns else np.full(len(periods), np.nan)
    bids, baselines = [], dict[str, Floats]()
    for row, (market, asset) in enumerate(zip(table.columns["market"], table.columns["asset"], strict=True)):
        if market in markets and period <= periods[row] < period + lead:
            if asset not in labels or np.isnan([volumes[row], prices[row]]).any():
                raise table.fault(row, "a bid needs a volume, a price and one of the case's assets")
            bids.append(EnergyBid(int(periods[row]), market, asset, float(volumes[row]), float(prices[row])))
            # A lone asset's baseline is the position, of which the trades are the better record.
            if len(labels) > 1:
                baselines.setdefault(asset, np.full(calendar.periods, np.nan))[int(periods[row]) - 1] = bound[
                    row
                ]
    return replace(state, energy_bids=tuple(bids), baselines_mw=baselines)
