"""Feasible decisions in little time, for a run that may be stopped before its solver has any."""

from dataclasses import replace

import numpy as np

from windbid.models.formulation.model import build
from windbid.models.problem import Problem
from windbid.runners.solvers.answer import Answer
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.matrix import Program, compile_program
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage


def first_bids(problem: Problem, program: Program, deadline: Deadline) -> Answer:
    """Take the gate's binaries and the stores' schedules from the likeliest scenario, and solve the rest.

    That leaves the periods nearly independent, so the rest is quick. It proves no bound.
    """
    likeliest = problem.tree.subtree(np.array([problem.tree.probability.argmax()]))
    alone = compile_program(build(problem, likeliest))
    plan = PersistentHighs(alone, deadline).solve(0.01).x
    if plan is None:
        return Answer("stopped")
    stores = {name for store in program.stores for name in (store.first, store.second)}
    for held in (stores, set()) if stores else (stores,):
        lower, upper = program.lower.copy(), program.upper.copy()
        for name, family in program.columns.items():
            if name in held or (family.unit == "binary" and family.stage == Stage.GATE):
                source = np.broadcast_to(alone.columns[name].index, family.index.shape)
                cells = family.free & (source >= 0)
                values = plan[source[cells]].round() if family.unit == "binary" else plan[source[cells]]
                columns = family.index[cells]
                lower[columns] = upper[columns] = np.clip(values, lower[columns], upper[columns])
        found = PersistentHighs(replace(program, lower=lower, upper=upper), deadline).solve(0.01)
        if found.x is not None:
            return Answer("stopped", found.x, found.cost)
    return Answer("stopped")
