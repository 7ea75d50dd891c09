"""A lossless DC network between the assets and the grid."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import ConfigDict, Field

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import Loading, Plot
from windbid.models.part import Bus, Columns, ConnectedAsset, Part
from windbid.models.values import Input, Positive, Value
from windbid.schema import Strict
from windbid.series.times.calendar import Calendar

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


class Line(Strict):
    """One line between two buses."""

    model_config = ConfigDict(populate_by_name=True)

    from_bus: Bus = Field(alias="from")
    to_bus: Bus = Field(alias="to")
    reactance: Positive
    limit_mw: Value


class Network(Part):
    """The table `[network]`."""

    KIND: ClassVar[str] = "network"

    grid_bus: Bus
    lines: list[Line]

    @property
    def inner_buses(self) -> list[str]:
        """Every bus but the grid's."""
        return sorted({bus for line in self.lines for bus in (line.from_bus, line.to_bus)} - {self.grid_bus})

    def inputs(self) -> Iterator[Input]:
        for k, line in enumerate(self.lines, start=1):
            yield from Input.known(f"lines.{k}.limit_mw", line.limit_mw, lower=0.0)

    def shared_limits(self) -> Iterator[str]:
        yield "the network"

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        reached, newly = {self.grid_bus}, True
        ends = [{line.from_bus, line.to_bus} for line in self.lines]
        while newly:
            joined = reached.union(*(pair for pair in ends if pair & reached))
            reached, newly = joined, joined != reached
        if island := [bus for bus in self.inner_buses if bus not in reached]:
            yield self.fault(
                "lines", f"bus {', '.join(island)} is an island: no line leads to grid_bus = {self.grid_bus}"
            )
        for k, line in enumerate(self.lines, start=1):
            if line.from_bus == line.to_bus:
                yield self.fault(f"lines.{k}", f"it runs from bus {line.from_bus} to itself")
        buses = [self.grid_bus, *self.inner_buses]
        for asset in case.each(ConnectedAsset):
            if asset.site is not None and asset.bus is not None:
                yield asset.fault("bus", "is given with a site, but the network lies behind [grid]; drop one")
            elif asset.site is None and asset.bus is None:
                yield asset.fault("bus", "is missing; with a [network] every asset needs one, or a site")
            elif asset.site is None and asset.bus not in buses:
                yield asset.fault(
                    "bus", f"bus {asset.bus} is an island: no line reaches it (buses: {', '.join(buses)})"
                )

    def line_name(self, k: int) -> str:
        """The name of the k-th line, counted from 0, in constraints and results."""
        return f"line_{k + 1}_{self.lines[k].from_bus}_to_{self.lines[k].to_bus}"

    def _shift_factors(self) -> Floats:
        """Lines × inner buses: the flow that a MW injected there causes."""
        buses = self.inner_buses
        incidence = np.array(
            [[(line.from_bus == bus) - (line.to_bus == bus) for bus in buses] for line in self.lines]
        )
        admittance = incidence / np.array([[line.reactance] for line in self.lines])
        factors: Floats = admittance @ np.linalg.inv(incidence.T @ admittance)
        return factors

    def connection_mw(self, problem: Problem) -> tuple[Floats, Floats] | None:
        """The most that the lines can carry each way, with every asset anywhere in its range."""
        if not (self.lines and problem.lines_limit_bids):
            return None
        gate, buses = problem.first_plan, [*self.inner_buses, self.grid_bus]

        def carried() -> tuple[Floats, Floats]:
            ranges = np.zeros((2, gate.calendar.periods, len(buses)))
            for asset in gate.case.assets_at(None):
                for side, limit in enumerate(asset.power_range_mw(gate)):
                    ranges[side, :, buses.index(str(asset.bus))] += limit
            factors = np.pad(self._shift_factors(), ((0, 0), (0, 1)))
            limits = np.array([gate.by_period(line.limit_mw) for line in self.lines]).T
            return -_most_carried(factors, limits, *-ranges[::-1]), _most_carried(factors, limits, *ranges)

        return gate.once("network.carried", carried)

    def connection_keys(self) -> Iterator[str]:
        return (f"network.{item.key}" for item in self.inputs())

    def formulate(self, m: Formulation) -> None:
        if not self.lines:
            return
        states = {"": m.injections}
        for name, called in (("_called_up", m.called_up), ("_called_down", m.called_down)):
            if called and m.problem.lines_limit_bids:
                states[name] = {bus: power + called.get(bus, 0.0) for bus, power in m.injections.items()}
        for k, (line, factors) in enumerate(zip(self.lines, self._shift_factors().tolist(), strict=True)):
            for name, injections in states.items():
                flow = m.zero
                for bus, factor in zip(self.inner_buses, factors, strict=True):
                    if abs(factor) > 1e-12 and bus in injections:
                        flow += factor * injections[bus]
                limit = m.problem.by_period(line.limit_mw)
                m.within(self.line_name(k) + name, flow, limit, f"network.lines.{k + 1}.limit_mw")

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        """Lines cost nothing."""

    def settle(self, ledger: Ledger) -> None:
        place = {bus: i for i, bus in enumerate([self.grid_bus, *self.inner_buses])}
        susceptance = np.zeros((len(place), len(place)))
        for line in self.lines:
            pair = [place[line.from_bus], place[line.to_bus]]
            susceptance[np.ix_(pair, pair)] += np.array([[1, -1], [-1, 1]]) / line.reactance
        states: dict[str, dict[str | None, Floats]] = {"": {}}
        if ledger.problem.lines_limit_bids and (ledger.called_up or ledger.called_down):
            states |= {", with reserve called up,": ledger.called_up, ", called down,": ledger.called_down}
        for when, called in states.items():
            at_buses = [ledger.injections.get(bus, ledger.zero) + called.get(bus, 0.0) for bus in place]
            power = np.reshape(at_buses, (len(place), -1))
            angle = np.zeros_like(power)
            angle[1:] = np.linalg.solve(susceptance[1:, 1:], power[1:])
            for k, line in enumerate(self.lines):
                flow = (angle[place[line.from_bus]] - angle[place[line.to_bus]]) / line.reactance
                flow = flow.reshape(ledger.zero.shape)
                if not when:
                    ledger.record(f"{self.line_name(k)}_mw", flow)
                ledger.require(
                    f"limit_mw of {self.line_name(k)}{when}", np.abs(flow) - ledger.value(line.limit_mw)
                )

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        """None: the report shows its `loadings` instead."""
        return iter(())

    def loadings(self, problem: Problem, columns: Columns) -> Iterator[Loading]:
        for k, line in enumerate(self.lines):
            flow = np.abs(columns[f"{self.line_name(k)}_mw"])
            name = f"line {k + 1} (bus {line.from_bus} to {line.to_bus})"
            yield Loading(name, flow, problem.by_period(line.limit_mw))


def _most_carried(factors: Floats, limits: Floats, lower: Floats, upper: Floats) -> Floats:
    """By period, the largest sum of the buses' injections that fits the lines; infinite if all of it does."""
    most = np.full(len(limits), np.inf)
    if not (tight := (np.abs(upper @ factors.T) > limits).any(axis=1)).any():
        return most
    from scipy import optimize, sparse

    # The periods are independent, so one programme holds them all.
    size = max(np.abs(upper).max(), np.abs(lower).max())
    limit, low, high = (x[tight].ravel() / size for x in (limits, lower, upper))
    flows = optimize.LinearConstraint(sparse.kron(sparse.eye_array(tight.sum()), factors), -limit, limit)
    found = optimize.milp(-np.ones(len(low)), constraints=flows, bounds=optimize.Bounds(low, high))
    # If no flow fits the lines, the whole case is infeasible, and solving it names the limits.
    if found.x is not None:
        most[tight] = size * found.x.reshape(tight.sum(), -1).sum(axis=1)
    return most
