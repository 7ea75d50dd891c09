"""A connection to the grid, with its limits and its fees: `[grid]`, and each `[[site]]`."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.models.answers import Loading, Plot
from windbid.models.part import INJECTION, Asset, Columns, ConnectedAsset, Named, Part
from windbid.models.values import Input, NonNegative, Value, combine

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class Grid(Part):
    """The connection of the assets that name no site."""

    KIND: ClassVar[str] = "grid"
    TITLE: ClassVar[str] = "grid connection"
    GUESSES: ClassVar[Mapping[str, str]] = {
        r"grid\.\w*(limit|max|capacity|mw)\w*|(.*\.)?\w*(connect|export|import|grid|poi_)\w*": (
            "the plant's connection is the table [grid], with export_mw, import_mw, export_fee and import_fee"
        )
    }

    export_mw: Value | None = None
    import_mw: Value | None = None
    export_fee: Value = 0.0
    import_fee: Value = 0.0
    peak_fee: NonNegative = 0.0
    peak_mw: NonNegative = 0.0

    def inputs(self) -> Iterator[Input]:
        yield from Input.known("export_mw", self.export_mw, lower=0.0)
        yield from Input.known("import_mw", self.import_mw, lower=0.0)
        yield Input("export_fee", self.export_fee, lower=0.0)
        yield Input("import_fee", self.import_fee, lower=0.0)

    def connection_mw(self, problem: Problem) -> tuple[Floats, Floats]:
        return -problem.by_period(self.import_mw, np.inf), problem.by_period(self.export_mw, np.inf)

    def data_faults(self, problem: Problem) -> Iterator[Fault]:
        forced, least = problem.paths(0.0), np.zeros(problem.calendar.periods)
        names: list[str] = []
        for asset in problem.case.assets_at(self.limited_site()):
            if (output := asset.forced_injection(problem)) is None:
                least = least + asset.power_range_mw(problem)[0]
            else:
                forced, names = combine(np.add, forced, output), [*names, asset.label]
        output_mw, most = forced.table.max(axis=0), self.connection_mw(problem)[1]
        for t in np.flatnonzero(output_mw + least > most + problem.tolerance_mw)[: bool(names)]:
            taken_up = f", of which the other assets can take up {-least[t]:g}" if least[t] < 0 else ""
            yield self.fault(
                "export_mw",
                f"is {most[t]:g} in period {problem.calendar.numbers[t]}, but {' and '.join(names)} cannot "
                f"be curtailed and may put out {output_mw[t]:g} MW{taken_up}; set curtailable = true, or "
                "lower available_mw",
            )

    def warnings(self, problem: Problem) -> Iterator[str]:
        if problem.case.site and not problem.case.assets_at(self.limited_site()):
            yield f"no asset lies behind {self.label}, so its limits and fees have no effect"
        if self.peak_mw and not self.peak_fee:
            yield f"{self.label}.peak_mw has no effect without peak_fee; the limit on imports is import_mw"

    def shared_limits(self) -> Iterator[str]:
        yield from self.connection_keys()
        if self.peak_fee:
            yield f"{self.label}.peak_mw"

    def connection_keys(self) -> Iterator[str]:
        return (f"{self.label}.{key}" for key in ("export_mw", "import_mw") if getattr(self, key) is not None)

    def formulate(self, m: Formulation) -> None:
        site, (least, most) = m.sites[self.limited_site()], self.connection_mw(m.problem)
        net = site.injection
        m.require("export", (net + site.called_up).between(-np.inf, most), "export_mw")
        m.require("import", (net + site.called_down).between(least, np.inf), "import_mw")
        if any(each.product.activated_share for each in m.holdings if each.asset.label in site.holders):
            # Activation may take the meter beyond both of the above.
            m.require("metered", net.between(least, most), "export_mw import_mw")
        m.pay_by_direction("net", self.export_fee, self.import_fee, net)
        if self.peak_fee:
            self._pay_peak(m, net, least)

    def _pay_peak(self, m: Formulation, net: Quantity, least: Floats) -> None:
        beyond = -np.maximum(m.extremes(net)[0].cells, least) - self.peak_mw
        rise = m.helper("peak_rise_mw", net[:, :1], 0.0, np.maximum(beyond.max(axis=1, keepdims=True), 0.0))
        m.require("peak", (-net - self.peak_mw - rise).where(beyond > 0) <= 0.0, "peak_fee")
        m.earn(self.peak_fee, rise, -1 / (m.periods * m.period_hours))

    def settle(self, ledger: Ledger) -> None:
        site = ledger.sites[self.limited_site()]
        net, up, down = site.injection, site.injection + site.called_up, site.injection + site.called_down
        self._book(ledger, net)
        if site.holders:
            ledger.record("net_if_called_up_mw", up)
            ledger.record("net_if_called_down_mw", down)
        if self.export_mw is not None:
            ledger.require("export_mw", np.maximum(net, up) - ledger.value(self.export_mw))
        if self.import_mw is not None:
            ledger.require("import_mw", -np.minimum(net, down) - ledger.value(self.import_mw))

    def _book(self, ledger: Ledger, net: Floats) -> None:
        ledger.record("net_mw", net)
        if self.export_fee or self.import_fee:
            fee = np.where(net > 0, -ledger.value(self.export_fee), ledger.value(self.import_fee))
            ledger.earn(fee * net)
        if self.peak_fee:
            # Each period pays for what it adds to the peak so far.
            peak = np.maximum.accumulate(np.maximum(-net, self.peak_mw), axis=1)
            ledger.earn(-self.peak_fee * np.diff(peak, prepend=self.peak_mw) / ledger.period_hours)

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        net = meter[INJECTION] if self.limited_site() and INJECTION in meter else self._metered_net(ledger)
        if net is not None:
            self._book(ledger, net)
        elif self.export_fee or self.import_fee or self.peak_fee:
            names = [x.name for x in ledger.problem.case.site if x is self or not self.limited_site()]
            columns = ", ".join(f"`{name}_mw`" for name in names)
            message = f"its fees need its own net power: give the meter {columns}, or a column for each asset"
            raise InputError(self.fault("", message))

    def _metered_net(self, ledger: Ledger) -> Floats | None:
        case = ledger.problem.case

        def net_at(name: str | None) -> Floats | None:
            table = case.connection_of(name)
            if table is not None and "net_mw" in ledger.of(table):
                return ledger.of(table)["net_mw"]
            is_metered = all(asset.label in ledger.injected for asset in case.assets_at(name))
            return ledger.sites[name].injection if is_metered else None

        return self.net_from_readings(case, net_at, ledger.plant_injection())

    def net_from_readings(
        self, case: Case, net_at: Callable[[str | None], Floats | None], whole_mw: Floats | None
    ) -> Floats | None:
        """Its own reading, or the whole meter less the other sites. Losses fall to `[grid]` first.

        `net_at` gives a site's reading, or None if it has none.
        """
        own = self.limited_site()
        others = [net_at(name) for name in case.site_names() if name != own]
        known = [net for net in others if net is not None]
        rest = whole_mw - sum(known) if whole_mw is not None and len(known) == len(others) else None
        choices = (rest, net_at(own)) if own is None else (net_at(own), rest)
        return next((net for net in choices if net is not None), None)

    def borne_by(self, ledger: Ledger) -> Mapping[str, Floats]:
        """The assets whose power has the direction of the site's. One without a column has the unmetered."""
        side = np.sign(ledger.of(self).get("net_mw", ledger.zero))
        return {
            asset.label: np.maximum(side * ledger.injected.get(asset.label, ledger.unmetered_mw), 0.0)
            for asset in ledger.problem.case.assets_at(self.limited_site())
        }

    def end_state(self, problem: Problem, day: Columns, periods: int) -> dict[str, Any]:
        if not self.peak_fee:
            return {}
        calendar = problem.calendar
        lapsed = self.lapsed_state(calendar.day) if periods == calendar.periods and calendar.day else {}
        return {"peak_mw": float(np.max(-day["net_mw"][0, :periods], initial=self.peak_mw))} | lapsed

    def lapsed_state(self, day: dt.date) -> dict[str, Any]:
        return {"peak_mw": 0.0} if self.peak_fee and (day + dt.timedelta(days=1)).day == 1 else {}

    def restart_warnings(self) -> Iterator[str]:
        if self.peak_fee:
            yield f"{self.label} pays peak_fee above peak_mw anew each day; --carry keeps the month's peak"

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        yield Plot("Export at the grid connection (negative imports)", "MW", columns["net_mw"])

    def loadings(self, problem: Problem, columns: Columns) -> Iterator[Loading]:
        where = "grid" if self.limited_site() is None else f"site “{self.limited_site()}”"
        for name, limit, sign, side in (
            ("export", self.export_mw, 1, "up"),
            ("import", self.import_mw, -1, "down"),
        ):
            # A farm's site with import_mw = 0 is always at that limit, which explains nothing.
            ranges = (x.power_range_mw(problem) for x in problem.case.assets_at(self.limited_site()))
            if limit is not None and any(np.any(sign * each[sign > 0] > 0) for each in ranges):
                called = columns.get(f"net_if_called_{side}_mw", columns["net_mw"])
                flow = np.maximum(np.maximum(sign * columns["net_mw"], sign * called), 0.0)
                with_reserve = "" if called is columns["net_mw"] else ", reserve included"
                yield Loading(f"{where} {name}{with_reserve}", flow, problem.by_period(limit))


class SiteGrid(Grid, Named):
    """The connection of the assets that name it as their `site`."""

    KIND: ClassVar[str] = "site"
    TITLE: ClassVar[str] = "site"
    GUESSES: ClassVar[Mapping[str, str]] = {
        r"sites|locations?": "each connection is a [[site]] with a name, and an asset names its `site`"
    }

    def limited_site(self) -> str:
        return self.name

    def among(self, assets: Sequence[Asset]) -> Self | None:
        return self if any(isinstance(x, ConnectedAsset) and x.site == self.name for x in assets) else None
