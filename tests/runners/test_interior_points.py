"""The interior-point methods, held against HiGHS's simplex method and branching."""

import os
import signal
import subprocess
import time

import numpy as np
import pytest

import windbid
from windbid.models.formulation.model import build
from windbid.models.formulation.size import estimate_size
from windbid.runners.extensive_form import solve_extensive_form
from windbid.runners.solution import SolveOptions
from windbid.runners.solve import choose_method
from windbid.runners.solvers import border, cuts, interior, piqp_solver, relaxation, root
from windbid.runners.solvers.choice import solve_program, takes_interior_point
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.solvers.relaxation import Relaxation
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline

from portfolios import factor, problem, reference, solved
from support import DATA, ROOT, WINDBID

METHODS = ("piqp", "tree")
TRADERS = DATA.parent / "cases"
needs_traders = pytest.mark.skipif(
    not (TRADERS / "trader-100").is_dir(), reason="set WINDBID_DATA to the real data"
)


def plant(seed, *, periods=12, prices=2, winds=2, level=50, **tables):
    """A farm and a small battery. At a `level` below zero it pays to waste energy."""
    rng = np.random.default_rng(seed)
    spot = level + 30 * rng.standard_normal((prices, periods))
    battery = {
        "power_mw": rng.uniform(3, 6),
        "energy_mwh": 3,
        "initial_mwh": rng.uniform(0.5, 3),
        "min_mwh": rng.choice([0, 0.5]),
        "charge_efficiency": rng.uniform(0.8, 1),
        "discharge_efficiency": rng.uniform(0.8, 1),
        "self_discharge_per_hour": rng.choice([0, 0.1]),
        "wear_cost": rng.choice([0, 2]),
    }
    usual = {
        "wind": {"capacity_mw": 10, "output": "wind"},
        "battery": battery,
        "day_ahead": {"offer": "curve"},
        "balancing": {"surplus_ratio": 0.8, "shortfall_ratio": 1.2, "deliberate_limit_mw": 1},
    }
    factors = factor("day_ahead", spot=spot), factor("delivery", wind=rng.uniform(0, 10, (winds, periods)))
    return problem("spot", *factors, minutes=15, **usual | tables)


def by(algorithm, the_problem, gap=1e-6):
    return solved(the_problem, gap=gap, solver_options={"algorithm": algorithm})


KINDS = {
    "plain": {},
    "wasteful": {"level": -200, "periods": 8},
    "cvar": {"risk": {"weight": 0.7, "confidence": 0.6}},
    "impact": {"day_ahead": {"offer": "curve", "impact": 1.5}},
    "impact and cvar": {"day_ahead": {"impact": 1.5}, "risk": {"weight": 0.7, "confidence": 0.6}},
    "binaries": {"thermal": {"min_mw": 2, "max_mw": 5, "cost": [20, 45, 0], "start_cost": 15}},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_every_algorithm_reaches_the_same_optimum(kind, seed):
    day = plant(seed, **KINDS[kind])
    best = by("simplex", day)
    for algorithm in METHODS:
        found = by(algorithm, day, 1e-5)
        assert found.status == "optimal"
        assert found.objective == pytest.approx(best.objective, rel=1e-5)
        assert found.bound >= best.objective - 1e-7 * abs(best.objective)


@pytest.mark.parametrize("algorithm", METHODS)
@pytest.mark.parametrize("name", ["negative-prices", "reserve-products", "impact"])
def test_reference_cases_without_help_from_the_simplex_method(name, algorithm):
    folder, expected = reference(name)
    program = compile_program(build(windbid.check(folder).problem))
    found = interior.InteriorSearch(Relaxation(program, SolverSettings(algorithm)), Deadline()).solve(1e-3)
    assert program.profit(found.cost) == pytest.approx(expected["objective"], rel=0.01)
    assert program.profit(found.bound) >= expected["objective"] - 1e-4


def test_the_bound_holds_at_every_iterate_and_at_any_tolerance():
    program = compile_program(build(plant(0, prices=3, winds=3)))
    optimum, bounds = solve_program(program, 1e-9).cost, []
    Relaxation(program, SolverSettings("tree")).solve(
        Deadline(), enough=lambda point: bounds.append(point.bound)
    )
    careless = Relaxation(program, SolverSettings("piqp", piqp={"max_iter": 3})).solve(Deadline())
    assert bounds[0] < bounds[-1] <= optimum + 1e-7
    assert -np.inf < careless.bound < optimum


@pytest.mark.parametrize("seed", range(6))
def test_cuts_remove_the_relaxed_point_and_no_schedule_that_a_battery_can_run(seed):
    program = compile_program(build(plant(seed, level=-300, prices=1, winds=1)))
    relaxation = Relaxation(program, SolverSettings())
    found = cuts.one_mode(program, np.ones(len(program.exclusions), dtype=bool))
    assert any((each.matrix @ relaxation.solve(Deadline()).x > each.upper + 0.01).any() for each in found)
    for each in found:
        relaxation.add(each)
    # Any point has a window that it breaks most, and every window's cut must hold.
    for x in np.random.default_rng(seed).uniform(0, program.upper, (4, len(program.upper))):
        found += cuts.whole_periods(program, x)
    assert len(found) > 3
    for each in found:
        for row, limit in list(zip(each.matrix.toarray(), each.upper, strict=True))[:2]:
            most = -solve_program(program.with_cost(-row), 1e-9).cost
            assert most <= limit + 1e-5


def test_an_infeasible_day_is_explained():
    firm = plant(0, balancing=None, day_ahead={"min_mw": 12})
    for algorithm in METHODS:
        with pytest.raises(windbid.InfeasibleError, match="min_mw"):
            by(algorithm, firm)


def test_a_large_tree_is_finished_node_by_node(monkeypatch):
    day = plant(1, prices=3, winds=3)
    best = by("simplex", day)
    monkeypatch.setattr(interior, "_LARGE", 0)
    found = by("tree", day, 1e-2)
    assert found.status == "optimal"
    assert found.objective < best.objective < found.bound


@pytest.mark.parametrize("iterations", [1, 8, 12])
def test_a_stop_at_any_iteration_gives_audited_bids(iterations, monkeypatch):
    day, heard = plant(2, level=-100, prices=3, winds=3), []

    def stop_soon(self):
        heard.append(1)
        return len(heard) > iterations and self is deadline

    deadline = Deadline()
    monkeypatch.setattr(Deadline, "shortened", lambda self, seconds: self)
    monkeypatch.setattr(Deadline, "passed", property(stop_soon))
    found = solve_extensive_form(day, 1e-6, deadline, solver_options={"algorithm": "tree"})
    assert found.status == "time_limit"
    assert -np.inf < found.objective < found.bound < np.inf


def test_piqp_in_its_own_process_answers_and_can_be_stopped(monkeypatch):
    program = compile_program(build(plant(0)))
    here = Relaxation(program, SolverSettings("piqp")).solve(Deadline())
    monkeypatch.setattr(piqp_solver, "_MOST_COLUMNS_IN_PROCESS", 0)
    assert Relaxation(program, SolverSettings("piqp")).solve(Deadline()).cost == here.cost
    assert Relaxation(program, SolverSettings("piqp")).solve(Deadline(0.01)).x is None


def test_auto_weighs_storage_and_not_columns_alone():
    day = plant(0, periods=96, prices=20, winds=20)
    size = estimate_size(day)
    assert (size.columns > 200_000, choose_method(size, SolveOptions())[0]) == (True, "ef")
    drx = compile_program(build(windbid.check(reference("drx-100")[0]).problem))
    assert not takes_interior_point(drx, SolverSettings())


@needs_traders
@pytest.mark.parametrize(("name", "optimum"), [("trader-100", 32956.84), ("trader-negative", 97713.49)])
def test_a_traders_day_reaches_its_optimum(name, optimum):
    result = windbid.solve(TRADERS / name)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))


@needs_traders
def test_sigterm_during_the_relaxation_writes_bids(tmp_path):
    command = [*WINDBID, "solve", TRADERS / "trader-400", "--out", tmp_path, "--no-report"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
        next(line for line in run.stderr if "extensive form" in line)
        time.sleep(0.5)
        os.kill(run.pid, signal.SIGTERM)
        run.communicate(timeout=300)
    result = windbid.load_result(tmp_path)
    assert (run.returncode, result.status) == (4, "interrupted")
    assert 0.9 * 33136.09 < result.objective < 33136.09 < result.bound


def test_an_optimum_of_zero_is_reached():
    result = windbid.solve(
        ROOT / "tests" / "faults" / "stalled-at-zero", solver_options={"algorithm": "tree"}
    )
    assert (result.status, result.gap, result.objective) == ("optimal", 0, pytest.approx(0, abs=1e-4))


@pytest.mark.parametrize("option", [{"mip_max_nodes": 0}, {"simplex_iteration_limit": 1}])
def test_a_run_that_stops_at_a_limit_of_highs_has_bids(option):
    folder, expected = reference("drx-small")
    result = windbid.solve(folder, solver_options=option, gap=0)
    assert (result.status, result.objective <= expected["objective"] + 1e-3 <= result.bound) == (
        "stalled",
        True,
    )


def proven_by_tree(day, monkeypatch):
    """The relaxation's cost and bound, with no PIQP to fall back on, and the simplex method's cost."""
    monkeypatch.setattr(relaxation, "solve_by_piqp", None)
    program = compile_program(build(day))
    found = Relaxation(program, SolverSettings("tree")).solve(Deadline())
    return (found.cost, found.bound), PersistentHighs(program, Deadline()).relax().cost


@pytest.mark.parametrize("risk", [0.0, 0.5])
def test_many_batteries_behind_one_connection_get_a_front_for_each_node(risk, monkeypatch):
    stores = [
        {"name": f"b{k}", "power_mw": 1 + k / 3, "energy_mwh": 2 + k, "initial_mwh": 1} for k in range(8)
    ]
    grid = {"export_mw": 12, "import_mw": 5, "import_fee": 3}
    day = plant(0, periods=24, battery=stores, grid=grid, risk={"weight": risk})
    sizes, factorise = set(), border.Border.factorise

    def noting(self, *arguments):
        sizes.add(tuple(len(front.deferred) for front in self._fronts))
        factorise(self, *arguments)

    monkeypatch.setattr(border.Border, "factorise", noting)
    found, best = proven_by_tree(day, monkeypatch)
    assert found == pytest.approx((best, best), rel=1e-6)
    # One row a period is left of the balance and the connection's three. CVaR joins the nodes under a price.
    assert [rows // 24 for rows in sizes.pop()] == ([2, 2] if risk else [1] * 4)


def test_conjugate_gradients_reach_the_optimum_of_a_curve_with_many_prices(monkeypatch):
    monkeypatch.setattr(root, "_FEWEST_ITERATIVE_COLUMNS", 0)
    monkeypatch.setattr(root.Root, "_factorise_dense", None)
    found, best = proven_by_tree(plant(0, periods=16, prices=20), monkeypatch)
    assert found == pytest.approx((best, best), rel=1e-6)
