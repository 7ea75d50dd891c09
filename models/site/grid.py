"""The plant's connection to the grid: its limits and its fees."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import Loading, Plot
from windbid.models.part import Columns, ConnectedAsset, Part
from windbid.models.values import Input, Value, combine

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class Grid(Part):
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
        for asset in problem.case.each(ConnectedAsset):
            if (output := asset.forced_injection(problem)) is None:
                least = least + asset.power_range_mw(problem)[0]
            else:
                forced, names = combine(np.add, forced, output), [*names, asset.label]
        output_mw, most = forced.table.max(axis=0), self.connection_mw(problem)[1]
        for t in np.flatnonzero(output_mw + least > most + problem.tolerance_mw)[: bool(names)]:
            taken_up = f", of which the other assets can take up {-least[t]:g}" if least[t] < 0 else ""
            yield self.fault(
                "export_mw",
                f"is {most[t]:g} in period {t + 1}, but {' and '.join(names)} cannot be curtailed and may "
                f"put out {output_mw[t]:g} MW{taken_up}; set curtailable = true, or lower available_mw",
            )

    def shared_limits(self) -> Iterator[str]:
        return self.connection_keys()

    def connection_keys(self) -> Iterator[str]:
        return (f"grid.{key}" for key in ("export_mw", "import_mw") if getattr(self, key) is not None)

    def formulate(self, m: Formulation) -> None:
        net, (least, most) = m.plant_injection(), self.connection_mw(m.problem)
        up, down = (sum(called.values(), m.zero) for called in (m.called_up, m.called_down))
        m.require("export", (net + up).between(-np.inf, most), "export_mw")
        m.require("import", (net + down).between(least, np.inf), "import_mw")
        if any(each.product.activated_share for each in m.holdings):
            # Activation may take the meter beyond both of the above.
            m.require("metered", net.between(least, most), "export_mw import_mw")
        m.pay_by_direction("net", self.export_fee, self.import_fee, net)

    def settle(self, ledger: Ledger) -> None:
        net = ledger.record("net_mw", ledger.plant_injection())
        up, down = (sum(called.values(), ledger.zero) for called in (ledger.called_up, ledger.called_down))
        if ledger.called_up:
            ledger.record("net_if_called_up_mw", net + up)
            ledger.record("net_if_called_down_mw", net + down)
        if self.export_mw is not None:
            ledger.require("export_mw", np.maximum(net, net + up) - ledger.value(self.export_mw))
        if self.import_mw is not None:
            ledger.require("import_mw", -np.minimum(net, net + down) - ledger.value(self.import_mw))
        if self.export_fee or self.import_fee:
            ledger.earn(
                np.where(net > 0, -ledger.value(self.export_fee), ledger.value(self.import_fee)) * net
            )

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        yield Plot("Export at the grid connection (negative imports)", "MW", columns["net_mw"])

    def loadings(self, problem: Problem, columns: Columns) -> Iterator[Loading]:
        for name, limit, sign, side in (
            ("export", self.export_mw, 1, "up"),
            ("import", self.import_mw, -1, "down"),
        ):
            if limit is not None:
                called = columns.get(f"net_if_called_{side}_mw", columns["net_mw"])
                flow = np.maximum(np.maximum(sign * columns["net_mw"], sign * called), 0.0)
                with_reserve = "" if called is columns["net_mw"] else ", reserve included"
                yield Loading(f"grid {name}{with_reserve}", flow, problem.by_period(limit))
