"""The Pyomo solver called `windbid`, through which mpi-sppy solves our bundles as arrays."""

from typing import Any, NoReturn

from pyomo.common.collections import Bunch
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results import Solution, SolutionStatus
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from windbid.errors import WindbidError
from windbid.runners.hedging.bundle_model import BundleModel

NAME = "windbid"


@SolverFactory.register(NAME, doc="windbid's bundles, solved as arrays")
class ArraySolver(PersistentSolver):  # type: ignore[misc]
    """It reads W, x̄, ρ and the fixed variables from the model at each solve, and not the objective itself."""

    def __init__(self, **_: Any) -> None:
        self.options, self.name, self._bundle = Bunch(), NAME, None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def has_capability(self, cap: str) -> bool:
        return cap in ("linear", "integer", "quadratic_objective")

    def set_instance(self, model: Any, **_: Any) -> None:
        self._bundle = getattr(model, "_windbid", None)

    def set_objective(self, obj: Any) -> None:
        """mpi-sppy calls this when its parameters have changed, and `solve` reads those anyway."""

    def update_var(self, var: Any) -> None:
        """Likewise for a variable that was fixed or freed."""

    def add_constraint(self, con: Any) -> NoReturn:
        raise WindbidError("the solver `windbid` cannot take further constraints or variables; use `highs`")

    add_var = add_block = add_constraint

    def solve(self, model: Any = None, *, load_solutions: bool = True, **_: Any) -> SolverResults:
        """Pyomo's results for the bundle. Only a solve without the penalty has a lower bound."""
        if model is not None:
            self.set_instance(model)
        if not isinstance(bundle := self._bundle, BundleModel):
            raise WindbidError(
                "the solver `windbid` takes only the bundles that windbid's scenario creators make "
                "with arrays=True"
            )
        answer, results, money = bundle.solve(), SolverResults(), bundle.program.money_scale
        results.solver.status = SolverStatus.ok
        if answer.x is None:
            stopped, infeasible = TerminationCondition.maxTimeLimit, TerminationCondition.infeasible
            results.solver.termination_condition = infeasible if answer.status == "infeasible" else stopped
            return results
        results.solver.termination_condition = TerminationCondition.optimal
        results.problem.lower_bound = bundle.bound * money
        results.problem.upper_bound = bundle.cost * money
        found = Solution()
        found.status = SolutionStatus.optimal
        results.solution.insert(found)
        if load_solutions:
            bundle.load()
        return results

    def load_vars(self, vars_to_load: Any = None) -> None:
        assert self._bundle is not None
        self._bundle.load()
