"""Best-first branch and bound on a master, with open nodes that last from round to round.

Cuts only raise a node's cost, so what was proven at a node still holds, and only the cheapest is solved
again. HiGHS starts afresh after every cut, but is far stronger where many binaries are in doubt. So it takes
over once the nodes become too many.
"""

import heapq
from dataclasses import dataclass, field

import numpy as np

from windbid.arrays import Floats
from windbid.runners.benders.master import Master
from windbid.runners.solvers.answer import Answer

_MOST_SOLVES_A_ROUND, _MOST_OPEN_NODES = 50, 100


@dataclass(order=True)
class _Node:
    cost: float
    """No point within its limits costs less."""
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    x: Floats | None = field(default=None, compare=False)
    cut_count: int = field(default=-1, compare=False)
    """How many cuts the master had when x was found."""


class Branching:
    def __init__(self, master: Master) -> None:
        self._master, model = master, master.model
        self._limits = model.lower[model.binaries], model.upper[model.binaries]
        self._open = [_Node(-np.inf, *self._limits)]
        self.is_warm = True
        """False once HiGHS has taken over."""

    def cheapest(self, gap: float, enough: float, start: Floats | None) -> Answer:
        """The cheapest whole-numbered point that the cuts allow, and a bound on its cost.

        There may be no point once the bound has reached `enough`. `gap` and `start` are for HiGHS.
        """
        if self.is_warm and (answer := self._search(enough)) is not None:
            return answer
        self.is_warm = False
        return self._master.branch(gap, start)

    def _search(self, enough: float) -> Answer | None:
        model, solves = self._master.model, 0
        while self._open and self._open[0].cost < enough:
            if solves > _MOST_SOLVES_A_ROUND or len(self._open) > _MOST_OPEN_NODES:
                return None
            node = self._open[0]
            if node.x is None or node.cut_count != len(model.cuts.upper):
                self._solve(heapq.heappop(self._open))
                solves += 1
                continue
            values = node.x[model.binaries]
            if (fraction := np.abs(values - values.round())).max(initial=0) < 1e-7:
                node.x[model.binaries] = values.round() + 0.0
                return Answer("solved", node.x, node.cost, node.cost)
            heapq.heappop(self._open)
            for value in (0.0, 1.0):
                lower, upper = node.lower.copy(), node.upper.copy()
                lower[fraction.argmax()] = upper[fraction.argmax()] = value
                heapq.heappush(self._open, _Node(node.cost, lower, upper))
        return Answer("stopped", bound=self._open[0].cost) if self._open else Answer("infeasible")

    def _solve(self, node: _Node) -> None:
        master, binaries = self._master, self._master.model.binaries
        master.set_bounds(binaries, node.lower, node.upper)
        answer = master.relax()
        master.set_bounds(binaries, *self._limits)
        if answer.x is not None:
            node.cost, node.x = max(node.cost, answer.cost), answer.x
            node.cut_count = len(master.model.cuts.upper)
            heapq.heappush(self._open, node)
