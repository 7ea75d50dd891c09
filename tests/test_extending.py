"""Parts of a user's own, and the model at hand."""

import json
import os
import re
import runpy
import subprocess
import sys

import highspy
import numpy as np
import pandas as pd
import pytest
import tomli_w
from pytest import approx

import windbid
from windbid.errors import AuditError, InputError
from windbid.extend import Constraint, Stage, check_part, register_part
from windbid.models.assets.battery import Battery
from windbid.models.assets.thermal import Thermal
from windbid.models.case import registry
from windbid.models.markets.reserve.product import ReserveProduct
from windbid.runners.simulation.simulator import operate

from portfolios import document, factor, problem, reference, solved
from support import ROOT, needs_mpi

MANUAL = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
SOURCE = re.search(r"```python\n(# electrolyser.py.*?)```", MANUAL, re.DOTALL)[1]
STACK = {"name": "stack", "power_mw": 5, "hydrogen_price": 50}


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))


@pytest.fixture
def electrolyser(tmp_path):
    """As a notebook defines it: no other process can import it."""
    (file := tmp_path / "cell.py").write_text(SOURCE)
    return runpy.run_path(str(file))["Electrolyser"]


EVERY_COMMAND = """
import sys, windbid
from windbid.cli import main

for line in sys.stdin:
    sys.argv = ["windbid", *line.split()]
    try:
        main()
    except SystemExit as end:
        assert not end.code, line
assert "electrolyser.stack.load_mw" in windbid.load_result("ef").dispatch
"""


@needs_mpi
def test_an_installed_part_works_in_every_command(tmp_path):
    (info := tmp_path / "site" / "electrolyser-1.0.dist-info").mkdir(parents=True)
    (info.parent / "electrolyser.py").write_text(SOURCE.replace("@register_part\n", ""))
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: electrolyser\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[windbid.parts]\nelectrolyser = electrolyser:Electrolyser\n")
    small = {"uncertainty.*.keep": 2, "battery": None, "flexible_load": None, "intraday": None}
    case = windbid.load_case(file := windbid.example("vpp", tmp_path), small).document()
    file.write_text(tomli_w.dumps(case | {"electrolyser": [STACK]}))
    commands = """check case.toml
        solve case.toml --out ef --method ef
        solve case.toml --out ph --method ph --ranks 2 --no-report
        export ef --format matrix-csv
        rolling case.toml --out day --gate ef --no-report
        compare case.toml --out parts --samples 2 --no-report
        sweep case.toml --out sizes --vary electrolyser.stack.power_mw=0,5 --workers 1 --no-report
        backtest case.toml --out days --from 2025-06-11 --to 2025-06-11 --workers 1 --no-report
        solve case.toml --out off --set electrolyser.stack.power_mw=0 --no-report"""
    done = subprocess.run(
        [sys.executable, "-c", EVERY_COMMAND],
        input=commands,
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(info.parent)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    ef, ph, off, day = (
        json.loads((tmp_path / x / "summary.json").read_text()) for x in ("ef", "ph", "off", "day")
    )
    assert (
        ph["ranks"] == 2 and ph["objective"] - 1e-6 <= ef["bound"] and ef["objective"] <= ph["bound"] + 1e-6
    )
    assert ef["objective"] > off["objective"] + 100
    swept = pd.read_csv(tmp_path / "sizes" / "sweep.csv")["objective"]
    assert list(swept) == approx([off["objective"], ef["objective"]], rel=1e-4)
    assert "electrolyser.stack" in set(pd.read_csv(tmp_path / "parts" / "assets.csv")["asset"])
    assert day["realised_by_source"]["electrolyser.stack"] > 0
    assert len(pd.read_csv(tmp_path / "days" / "backtest.csv")) == 4
    assert "Electrolyser load: stack" in (tmp_path / "ef" / "report.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="needs the part `electrolyser`: install"):
        windbid.load_result(tmp_path / "ef")
    with pytest.raises(InputError, match="if `electrolyser` is a part from another package"):
        windbid.load_case(file)


@needs_mpi
def test_a_part_from_a_notebook_reaches_ranks_and_workers(electrolyser):
    case = windbid.load_case(reference("wind-alone")[0], {"electrolyser": [STACK]})
    exact = windbid.solve(case).objective
    assert windbid.solve(case, method="ph", ranks=2).objective == approx(exact, rel=5e-3)
    swept = windbid.sweep(case, {"electrolyser.stack.power_mw": [5]}, workers=1)
    assert swept.table["objective"][0] == approx(exact, rel=1e-4)


def test_a_subclass_of_case_takes_overrides_and_its_result_reopens(electrolyser, tmp_path):
    del registry._registered["electrolyser"]

    class Stack(electrolyser):
        KIND = "stack"

    class WithHydrogen(windbid.Case):
        stack: list[Stack]

    case = WithHydrogen(**document([20, 80], stack=[STACK]))
    result = windbid.solve(case, tmp_path / "out", overrides={"stack.stack.power_mw": 2}, report=False)
    assert result.objective == windbid.load_result(tmp_path / "out").objective == approx(2 * 30)


def test_a_constraint_without_settle_holds_and_is_called_unaudited():
    @register_part
    class Cap(Constraint):
        KIND = "cap"

        variable: str = "wind.a.output_mw"

        def formulate(self, m):
            m.require("limit", m[self.variable] <= 4)

    case = document([50], wind={"capacity_mw": 10, "output": 10}) | {"cap": {}}
    result = windbid.solve(case)
    assert result.objective == approx(200)
    assert "the audit does not check" in result.summary["warnings"][0]
    both = case | {"solar": case["wind"]}
    assert list(windbid.compare(both, samples=2).assets["status"]) == ["optimal", "invalid"]
    with pytest.raises(InputError, match=r"did you mean `wind\.a\.output_mw`"):
        windbid.solve(case, overrides={"cap.variable": "wind.a.output"})


def test_built_in_tables_cannot_be_replaced():
    with pytest.raises(ValueError, match="built-in"):
        register_part(type("Mine", (Battery,), {"__module__": __name__}))


def test_check_part_passes_sound_parts(electrolyser):
    check_part(electrolyser, lambda rng: STACK | {"hydrogen_price": rng.uniform(0, 90)}, cases=5)
    check_part(Thermal(name="a", min_mw=1, max_mw=4, cost=(5, 30, 1), start_cost=9, min_up_hours=2), cases=2)
    check_part(ReserveProduct, {"direction": "up", "price": "late", "activated_share": 0.2}, cases=2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("hydrogen_price) * load", "hydrogen_price) * load * ledger.period_hours", "books|settles"),
        ("m.earn(self.hydrogen_price, load)", "m.earn(self.hydrogen_price, load, 0.9)", "books|settles"),
        ("ledger.inject(-load", "ledger.inject(load", "books|settles"),
        ("0.0, load, self.power_mw)", "0.0, load, 99)", "above its upper bound"),
        ("0.0, self.power_mw, keys", "0.0, 2 * self.power_mw, keys", "is broken"),
        ("0.0, self.power_mw, keys", "0.0, keys", "finite bounds"),
        ("return -self.power_mw, 0.0", "return -1.0, 0.0", "power_range_mw"),
    ],
)
def test_check_part_finds_a_mistake(old, new, words, tmp_path):
    assert old in SOURCE
    (file := tmp_path / "wrong.py").write_text(SOURCE.replace(old, new))
    # At this price the optimum leaves it idle.
    with pytest.raises(AuditError, match=words):
        check_part(runpy.run_path(str(file))["Electrolyser"], STACK | {"hydrogen_price": -90})


def test_a_users_store_is_run_period_by_period_without_saying_so(electrolyser):
    @register_part
    class Tank(electrolyser):
        KIND = "tank"

        def formulate(self, m):
            super().formulate(m)
            m.require("room", m[f"{self.label}.load_mw"].total() <= 5)

    dear = {"surplus_price": [10, 0], "shortfall_price": 200}
    tables = {"wind": {"capacity_mw": 5, "output": "wind"}, "tank": STACK, "balancing": dear}
    day = problem(
        "spot", factor("day_ahead", spot=[[0, 0]]), factor("delivery", wind=[[5, 0], [5, 5]]), **tables
    )
    bids = solved(day.at(taken={"day_ahead.sold_mw": np.zeros((1, 2))})).solution.decisions
    # Knowing that the second hour is windy, it would save its room for then.
    for later in (0, 5):
        run = operate(day, bids, {"spot": np.zeros(2), "wind": np.array([5.0, later])})
        assert run.decisions["tank.stack.load_mw"].values[0, 0] == approx(5)
    check_part(Tank, STACK, cases=1)


def test_check_part_finds_a_part_that_reads_later_weather(electrolyser):
    class Peeking(electrolyser):
        def formulate(self, m):
            super().formulate(m)
            m.require("ahead", m[f"{self.label}.load_mw"] <= m.known("wind").shifted(-2, fill=5.0) / 2)

    with pytest.raises(AuditError, match="depends on the weather or prices after period 2"):
        check_part(Peeking, STACK | {"hydrogen_price": 200})


def test_check_part_finds_a_model_that_depends_on_the_scenarios_built(electrolyser):
    class Shortsighted(electrolyser):
        def formulate(self, m):
            super().formulate(m)
            if len(m.subtree.first[Stage.DELIVERY]) == 1:
                m.require("alone", m[f"{self.label}.load_mw"] <= 0.0)

    with pytest.raises(AuditError, match="hedging"):
        check_part(Shortsighted, STACK | {"hydrogen_price": 200})


@pytest.mark.parametrize(
    ("name", "ending"), [("mixed", "mps"), ("reserve-products", "lp"), ("plant", "mps"), ("impact", "mps")]
)
def test_a_written_model_has_the_same_optimum_in_plain_highs(name, ending, tmp_path):
    folder, expected = reference(name)
    windbid.solve(folder, gap=0.01, write_model=(file := tmp_path / f"model.{ending}"))
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-7)
    highs.readModel(str(file))
    highs.run()
    assert highs.getObjectiveValue() == approx(expected["objective"], rel=1e-6)


def test_names_that_differ_only_in_signs_stay_apart_in_a_written_model(tmp_path):
    farms = [{"name": name, "capacity_mw": 9, "output": k + 1} for k, name in enumerate(["å b", "ø-b", "b"])]
    windbid.solve(document([50], wind=farms), write_model=tmp_path / "model.lp")
    (highs := highspy.Highs()).readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert highs.getObjectiveValue() == approx(50 * 6)
    with pytest.raises(InputError, match=r"\.mps or \.lp"):
        windbid.solve(document([50], wind=farms), write_model=tmp_path / "model.txt")
