"""What both builds of release 1.0 wrote and offered still opens, resumes and runs.

So does the first book, of release 1.1. Their files are never regenerated.
"""

import inspect
import json
import logging
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import typer
from packaging.version import Version

import windbid
import windbid.extend
from windbid.cli import app
from windbid.cluster.checkpoint import Checkpoint
from windbid.cluster.workers.pool import Pool
from windbid.models import archive

from support import ROOT

RELEASE = ROOT / "tests" / "fixtures" / "release-1.0"
LATER = RELEASE.with_name("release-1.0-1a94a07")
SURFACES = {folder.name: json.loads((folder / "surface.json").read_text()) for folder in (RELEASE, LATER)}


def offered(kind):
    return [
        pytest.param(*x, id=f"{build}-{x[0]}") for build, all in SURFACES.items() for x in all[kind].items()
    ]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "stored")


def summary(folder):
    return json.loads((RELEASE / folder / "summary.json").read_text())


@pytest.mark.parametrize(("name", "promised"), offered("calls"))
def test_every_call_takes_the_arguments_that_it_took(name, promised):
    assert name in windbid.__all__
    call = getattr(windbid, name)
    if promised is None:
        return
    now = inspect.signature(call).parameters
    positional = [key for key, kind in promised if kind == "POSITIONAL_OR_KEYWORD"]
    assert list(now)[: len(positional)] == positional
    inspect.signature(call).bind(*positional, **{key: 0 for key, _ in promised[len(positional) :]})
    inspect.signature(call).bind(**{key: 0 for key, _ in promised})


@pytest.mark.parametrize(("name", "promised"), offered("flags"))
def test_every_command_takes_the_flags_that_it_took(name, promised):
    command = typer.main.get_command(app).commands[name]
    flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    assert set(promised) - flags == {"--help"}
    needed = {each.opts[0] for each in command.params if each.required and each.opts[0].startswith("--")}
    assert needed <= set(promised)


@pytest.mark.parametrize("name", ["mixed-result", "dated-result"])
def test_a_result_opens_whole_and_is_written_again(name, stored):
    result, then = windbid.load_result(stored / name), summary(name)
    for key in ("objective", "bound", "expected_profit", "cvar", "profit_std"):
        assert result.summary[key] == pytest.approx(then[key], rel=1e-9)
    assert result.summary["fingerprint"] == then["fingerprint"]
    result.write(stored / name, report=name == "dated-result")
    assert set(then) <= set(json.loads((stored / name / "summary.json").read_text()))
    for path in (RELEASE / name).glob("*.csv"):
        old, new = pd.read_csv(path), pd.read_csv(stored / name / path.name)
        pd.testing.assert_frame_equal(new[old.columns], old, check_dtype=False, atol=1e-6)


# No result of `dated` was stored. These are the figures that release 1.0 gives for it.
DATED = {"objective": 13935.563518485546, "bound": 13935.929002022744, "scenarios": 3000}


@pytest.mark.parametrize(
    ("case", "then"),
    [("mixed", summary("mixed-result")), ("tree", summary("dated-result")), ("dated", DATED)],
)
def test_a_case_solves_to_what_it_did(case, then):
    now = windbid.solve(RELEASE / case / "case.toml", gap=2e-3)
    assert now.objective <= then["bound"] + 1e-6
    assert then["objective"] <= now.bound + 1e-6
    assert now.summary["scenarios"] == then["scenarios"]
    # Generated scenarios may differ in their last bits from one machine to another.
    if case != "dated":
        assert archive.fingerprint(now.solution.problem) == then["fingerprint"]


def test_an_order_is_exported_as_it_was(tmp_path):
    names = {"area": "DK1", "portfolio": "Demo", "product": "NOR_H_DA_1"}
    windbid.export(RELEASE / "dated-result", tmp_path / "order.json", **names)
    now, then = (json.loads((folder / "order.json").read_text()) for folder in (tmp_path, RELEASE))
    assert now == then


def test_a_sweep_resumes_without_solving_again(stored):
    table = windbid.sweep(
        stored / "tree" / "case.toml", {"risk.weight": [0, 1]}, stored / "sweep", workers=1
    ).table
    # A point that was solved again would have taken another time.
    then = pd.read_csv(RELEASE / "sweep" / "sweep.csv")
    for column in ("objective", "seconds"):
        assert table[column].tolist() == pytest.approx(then[column].tolist())


def test_points_stored_under_the_wrong_rule_for_lines_are_solved_again_once(tmp_path, caplog):
    folder = shutil.copytree(RELEASE.with_name("beyond-the-lines-1"), tmp_path / "stored")
    assert pd.read_csv(folder / "sweep" / "sweep.csv")["objective"].tolist() == [680, 720]
    for warned in (True, False):
        caplog.clear()
        grid = {"reserve.price": [20, 30]}
        result = windbid.sweep(folder / "case.toml", grid, folder / "sweep", workers=1, report=False)
        assert result.table["objective"].tolist() == pytest.approx([600, 600])
        assert ("2 stored points are run again" in caplog.text) == warned


def test_a_row_made_by_the_old_default_forecaster_says_so(stored):
    checkpoint = Checkpoint(stored / "sweep" / "checkpoint.jsonl")
    key, named = next(iter(checkpoint.records)), windbid.load_case(stored / "dated" / "case.toml")
    default = windbid.load_case(
        named, {f"uncertainty.price.{x}": None for x in ("method", "autocorrelation")}
    )
    assert "default methods" in str(checkpoint.usable(key, "point", default, str)["warnings"])
    assert "default methods" not in str(checkpoint.usable(key, "point", named, str)["warnings"])
    checkpoint.add(key, checkpoint.records[key])
    assert Checkpoint(checkpoint.path).usable(key, "point", default, str) == checkpoint.records[key]


def test_hedging_resumes(stored, caplog):
    caplog.set_level(logging.INFO, "windbid")
    saved = archive.load(stored / "hedged-result.checkpoint.npz")["hedging"]
    case, out = stored / "hedged" / "case.toml", stored / "hedged-result"
    result = windbid.solve(case, out, method="ph", ranks=1, resume=True, gap=0.05, report=False)
    assert f"resumed after iteration {saved['iterations']}" in caplog.text
    assert result.status == "optimal"
    assert result.objective <= result.bound <= saved["bound"]


@pytest.mark.parametrize(
    "program", [*RELEASE.glob("*.py.txt"), *sorted(LATER.glob("*.py.txt"))], ids=lambda path: path.name
)
def test_a_program_from_the_manual_runs(program):
    # In a process of its own, since its classes would stay registered for later tests.
    subprocess.run([sys.executable, program], check=True)


@pytest.fixture
def later(tmp_path):
    return shutil.copytree(LATER, tmp_path / "later")


def test_the_version_has_moved_on():
    assert Version(windbid.__version__) > Version("1.0.0")


def test_every_name_for_extending_is_still_there():
    assert set(SURFACES[LATER.name]["extend"]) <= set(windbid.extend.__all__)


@pytest.mark.parametrize("name", ["noon", "evening", "group", "hedged"])
def test_a_result_of_the_later_build_opens_whole(name, later):
    result, then = windbid.load_result(later / name), json.loads((later / name / "summary.json").read_text())
    for key in ("objective", "bound", "expected_profit", "cvar", "profit_std"):
        assert result.summary[key] == pytest.approx(then[key], rel=1e-9)
    assert result.summary["fingerprint"] == then["fingerprint"]
    result.write(later / name, report=False)
    assert windbid.load_result(later / name).objective == pytest.approx(then["objective"], rel=1e-9)
    for path in (LATER / name).glob("*.csv"):
        old, new = pd.read_csv(path), pd.read_csv(later / name / path.name)
        pd.testing.assert_frame_equal(new[old.columns], old, check_dtype=False, atol=1e-6)


def test_stored_scenarios_solve_to_the_stored_optimum_and_their_hedging_resumes(later, caplog):
    caplog.set_level(logging.INFO, "windbid")
    then = json.loads((LATER / "noon" / "summary.json").read_text())
    now = windbid.solve(later / "tree", later / "hedged", method="ph", ranks=1, resume=True, report=False)
    assert "resumed after iteration" in caplog.text
    assert then["objective"] * (1 - 1e-4) <= now.objective <= then["bound"] + 1e-6 <= now.bound + 1e-3


def test_stored_trades_and_meter_settle_as_they_did():
    then = json.loads((LATER / "settled" / "summary.json").read_text())
    now = windbid.settle(LATER / "plant", trades=LATER / "trades.csv", meter=LATER / "plant" / "meter.csv")
    assert now.summary["realised_profit"] == pytest.approx(then["realised_profit"], abs=1e-6)


def test_a_stored_result_is_exported_as_it_was(tmp_path):
    names = {"area": "DK1", "portfolio": "Demo", "product": "NOR_QH_DA_1"}
    windbid.export(LATER / "noon", tmp_path / "order.json", **names)
    windbid.export(LATER / "group", tmp_path / "blocks.json", **names, contract_minutes=15)
    for name in ("order.json", "blocks.json"):
        now, then = (json.loads((folder / name).read_text()) for folder in (tmp_path, LATER))
        # Corrected since: a child names the exclusive group too.
        for block in then.get("blocks", ()):
            block["exclusiveGroup"] = "windbid"
        assert now == then


def no_work(*_):
    raise AssertionError("stored work was run again")


def test_stored_points_are_used_whatever_the_order_of_tables_and_keys(later, monkeypatch):
    def backwards(case):
        document = written(case)
        for key in ("battery", "auction"):
            document[key] = [dict(reversed(table.items())) for table in document[key]]
        return dict(reversed(document.items()))

    written = windbid.Case.document
    monkeypatch.setattr(windbid.Case, "document", backwards)
    monkeypatch.setattr(Pool, "tend", no_work)
    table = windbid.sweep(
        later / "plant", {"battery.main.power_mw": [4, 8]}, later / "sweep", report=False
    ).table
    then = pd.read_csv(LATER / "sweep" / "sweep.csv")
    assert table["warnings"].str.contains("did not try a battery's curve").all()
    for column in ("objective", "seconds"):
        assert table[column].tolist() == pytest.approx(then[column].tolist())


def test_a_carried_backtest_that_no_correction_touches_is_used(later, monkeypatch):
    monkeypatch.setattr("windbid.cluster.days.backtest_day", no_work)
    days = ("2025-06-10", "2025-06-11")
    windbid.backtest(later / "plant" / "battery.toml", *days, later / "backtest", carry=True, report=False)
    for name in ("backtest.csv", "periods.csv", "trades.csv", "meter.csv"):
        old, new = pd.read_csv(LATER / "backtest" / name), pd.read_csv(later / "backtest" / name)
        pd.testing.assert_frame_equal(new[old.columns], old, check_dtype=False, atol=1e-6)


def test_stored_days_are_the_same_when_they_are_run_again():
    now = windbid.backtest(LATER / "plant" / "battery.toml", "2025-06-10", "2025-06-11", carry=True).table
    then = pd.read_csv(LATER / "backtest" / "backtest.csv")
    assert now["profit"].tolist() == pytest.approx(then["profit"].tolist(), abs=1e-4)


def test_a_book_of_format_1_is_read_and_carried_on(tmp_path):
    folder = shutil.copytree(RELEASE.with_name("book-1"), tmp_path / "stored")
    windbid.run(folder / "case.toml", folder / "book", paper=True, now="2025-01-11T01:00")
    days = windbid.statement(folder / "book", "2025-01-09", "2025-01-10").days
    assert list(days["version"]) == [1, 1]
    assert days["realised_profit"][0] == pytest.approx(7111.02, abs=0.01)
