"""A wind or solar farm."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import StrictBool

from windbid.arrays import Floats
from windbid.models.answers import BreakEven, Plot, ReserveRoom
from windbid.models.assets.support import Support
from windbid.models.part import INJECTION, Columns, ConnectedAsset
from windbid.models.values import Input, NonNegative, Paths, Value
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class Farm(ConnectedAsset):
    """What wind and solar share: an output that the weather sets, and that may be curtailed."""

    GUESSES: ClassVar[Mapping[str, str]] = {
        r"pv|photovoltaics?": "a solar farm is a [[solar]] table, with the keys of [[wind]]",
        r"(wind|solar)\..*\.(premium|strike|subsidy|cfd)\w*": (
            "a subsidy is written support = { premium = 20 } or support = { strike = 60 }"
        ),
    }

    capacity_mw: NonNegative
    output: Value
    curtailable: StrictBool = True
    available_mw: Value | None = None
    support: Support | None = None

    def inputs(self) -> Iterator[Input]:
        yield Input("output", self.output, Stage.DELIVERY, 0.0, self.capacity_mw, "capacity_mw", "MW")
        yield from Input.known("available_mw", self.available_mw, lower=0.0)
        if self.support is not None:
            yield from self.support.inputs()

    def power_range_mw(self, problem: Problem) -> tuple[float, Floats]:
        return 0.0, np.minimum(problem.by_period(self.available_mw, np.inf), self.capacity_mw)

    def uncertain_injection(self, problem: Problem) -> Paths:
        """What the weather and any outage allow."""
        output = problem.paths(self.output)
        if self.available_mw is None:
            return output
        available_mw = problem.by_period(self.available_mw)
        return problem.once(
            f"{self.label}.available",
            lambda: Paths(np.minimum(output.table, available_mw), output.row, output.stage),
        )

    def forced_injection(self, problem: Problem) -> Paths | None:
        return None if self.curtailable else self.uncertain_injection(problem)

    def formulate(self, m: Formulation) -> None:
        output = m.known(self.uncertain_injection(m.problem))
        if self.curtailable:
            keys = ("", "output" if self.available_mw is None else "output available_mw")
            output = m.variable("output_mw", Stage.DELIVERY, 0.0, output, keys=keys)
        m.inject(output, self.bus)
        m.back_offer(*self.power_range_mw(m.problem))
        self.earn_support(m, output)

    def earn_support(self, m: Formulation, output: Quantity) -> None:
        """Book the subsidy on that output in the model."""
        if self.support is not None:
            m.earn(m.problem.once(f"{self.label}.support", lambda: self._rate(m.problem)), output)

    def _rate(self, problem: Problem) -> Paths:
        assert self.support is not None
        return self.support.rate(problem)

    def settle(self, ledger: Ledger) -> None:
        most = self.capacity_mw if self.available_mw is None else ledger.value(self.available_mw)
        available = ledger.value(self.output)
        available = available if self.available_mw is None else np.minimum(available, most)
        ledger.record("available_mw", available)
        output = ledger.decision("output_mw") if self.curtailable else ledger.record("output_mw", available)
        ledger.within(f"0 ≤ output ≤ the {self.KIND}", 0.0, output, available)
        ledger.inject(output, self.bus)
        ledger.allow_offer(0.0, np.minimum(most, self.capacity_mw))
        self.settle_support(ledger, output)

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        self.read_injection(ledger, meter)
        if self.support is not None:
            self.settle_support(ledger, meter[INJECTION])

    def meter_columns(self, ledger: Ledger) -> Columns:
        return {}

    def settle_support(self, ledger: Ledger, output: Floats) -> None:
        """Book the subsidy on that output in the audit."""
        if self.support is not None:
            ledger.earn(self.support.settled_rate(ledger) * output, self)

    @property
    def holds_reserve(self) -> bool:
        return self.curtailable

    def reserve_room(self, m: Formulation) -> ReserveRoom[Quantity]:
        unused = m.known(self.uncertain_injection(m.problem)) - m[f"{self.label}.output_mw"]
        return ReserveRoom(unused, m.injected[self.label])

    def settled_reserve_room(self, ledger: Ledger) -> ReserveRoom[Floats]:
        return ReserveRoom(self.curtailed_mw(ledger.of(self)), ledger.injected[self.label])

    def metered_reserve_room(self, ledger: Ledger) -> ReserveRoom[Floats] | None:
        """No meter shows what was curtailed, so only its capacity limits the room upwards."""
        if (output := ledger.metered_injection(self)) is None:
            return None
        return ReserveRoom(self.power_range_mw(ledger.problem)[1] - output, output)

    @property
    def can_stop(self) -> bool:
        return self.curtailable and self.capacity_mw > 0

    def break_even(self, problem: Problem) -> BreakEven:
        cost = self._selling_cost(problem)
        price = cost if self.support is None else self.support.break_even(problem, cost)
        expected = self.uncertain_injection(problem).mean(problem.tree.probability)
        return BreakEven(price, self.power_range_mw(problem)[1], expected)

    def _selling_cost(self, problem: Problem) -> Floats:
        """The expected fees on each MWh that it sells."""
        fees = [grid.export_fee] if (grid := problem.case.connection_of(self.site)) else []
        # A later auction charges for buying back as it does for selling, so its fee moves no break-even.
        fees += [problem.case.day_ahead.fee] if problem.market is problem.case.day_ahead else []
        means = (problem.paths(fee).mean(problem.tree.probability) for fee in fees if fee)
        return sum(means if problem.fees_raise_break_even else (), problem.by_period(0.0))

    def stopped(self, problem: Problem, running: Floats) -> Self:
        most = np.pad(self.power_range_mw(problem)[1] * running, (problem.calendar.skipped, 0))
        return self.model_copy(update={"available_mw": most.tolist()})

    def without_stopping(self) -> Self:
        return self.model_copy(update={"curtailable": False})

    def curtailed_mw(self, columns: Columns) -> Floats:
        return columns["available_mw"] - columns["output_mw"]

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        ceiling = (f"all {self.KIND} before curtailment", columns["available_mw"])
        yield Plot(f"{self.KIND.capitalize()} output", "MW", columns["output_mw"], ceiling)


class Wind(Farm):
    """The table `[[wind]]`."""

    KIND: ClassVar[str] = "wind"


class Solar(Farm):
    """The table `[[solar]]`."""

    KIND: ClassVar[str] = "solar"
