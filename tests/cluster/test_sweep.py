import json
import shutil
import sys

import pandas as pd
import pytest

import windbid
from windbid.cluster.checkpoint import Checkpoint
from windbid.cluster.points import run_points
from windbid.cluster.workers.pool import open_pool
from windbid.errors import InfeasibleError, InputError
from windbid.reports.results.solve import Result

from support import CASES, ROOT

WIND = CASES / "wind-alone"
FIGURES = ["objective", "bound", "expected_profit", "cvar", "profit_std"]
SMALL = {"battery": None, "uncertainty.price.keep": 2, "uncertainty.wind.keep": 3}


def finished(client, name):
    """How many tasks of this name the scheduler has ever seen end."""

    def count(dask_scheduler):
        return sum(step[0].startswith(name) and step[2] == "memory" for step in dask_scheduler.transition_log)

    return client.run_on_scheduler(count)


def test_rows_equal_single_solves_and_faulty_points_are_rows(client, tmp_path):
    vary = {"risk.weight": [0, 0.5, -1], "day_ahead.min_mw": [0, 900]}
    result = windbid.sweep(WIND, vary, tmp_path, scheduler=client)
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert list(table.columns[:3]) == [*vary, "status"]
    assert list(table["status"]) == ["optimal", "infeasible", "optimal", "infeasible", "invalid", "invalid"]
    assert "day_ahead.min_mw" in table["reason"][1]
    assert "risk.weight" in table["reason"][4]
    for row, weight in ((0, 0), (2, 0.5)):
        single = windbid.solve(WIND, overrides={"risk.weight": weight, "day_ahead.min_mw": 0}).summary
        assert list(table.loc[row, FIGURES]) == pytest.approx([single[name] for name in FIGURES], rel=1e-9)
    assert result.status == "complete"
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "report.html").read_text()
    assert client.status == "running"


def test_a_point_may_use_progressive_hedging(client):
    expected = json.loads((WIND / "expected.json").read_text())["objective"]
    (row,) = windbid.sweep(WIND, {"name": ["x"]}, scheduler=client, method="ph").table.to_dict("records")
    assert (row["method"], row["status"]) == ("ph", "optimal")
    assert expected * (1 - 5e-3) <= row["objective"] <= expected + 1e-3 <= row["bound"] + 2e-3


def test_workers_that_cannot_see_the_files_share_each_tree(client, tmp_path):
    case = windbid.example("vpp", tmp_path / "hidden")
    hidden = str(case.parent)

    def refuse_the_folder():
        def hook(event, arguments):
            if event in ("open", "os.scandir", "os.listdir") and str(arguments[0]).startswith(hidden):
                raise PermissionError(13, "not on this worker")

        sys.addaudithook(hook)

    client.run(refuse_the_folder)
    with pytest.raises(PermissionError):
        client.submit(case.read_text).result()
    fixed = SMALL | {"uncertainty.wind.series.wind.file": f"{hidden}/hist*.csv"}
    vary = {"uncertainty.wind.seed": [1, 2], "risk.weight": [0, 0.2, 0.4]}
    trees = finished(client, "make_tree")
    table = windbid.sweep(case, vary, overrides=fixed, scheduler=client).table
    assert finished(client, "make_tree") - trees == 2
    single = windbid.solve(case, overrides=fixed | {"uncertainty.wind.seed": 2, "risk.weight": 0.4})
    assert table["objective"][5] == pytest.approx(single.objective, rel=1e-9)
    assert table["objective"].nunique() == 6

    with pytest.raises(InputError, match=r"^history\.csv: .*spott") as refusal:
        windbid.sweep(case, {"uncertainty.price.series.spot.column": ["spott"]}, scheduler=client)
    assert "windbid-" not in str(refusal.value)


def test_a_larger_farm_does_not_inherit_scenarios_cut_to_a_smaller_one(client, tmp_path):
    case, key = windbid.example("vpp", tmp_path), "wind.farm.capacity_mw"
    fixed = SMALL | {"delivery.day": "2025-06-24"}
    table = windbid.sweep(case, {key: [16, 20]}, overrides=fixed, scheduler=client).table
    assert "cut to 16" in table["warnings"][0]
    single = windbid.solve(case, overrides=fixed | {key: 20})
    assert table["objective"][1] == pytest.approx(single.objective, rel=1e-9)


def test_running_again_does_only_what_is_missing_or_changed(client, tmp_path):
    case, out = shutil.copytree(WIND, tmp_path / "case"), tmp_path / "out"

    def solves(weights=(0, 1), **options):
        before = finished(client, "solve_point")
        result = windbid.sweep(case, {"risk.weight": weights}, out, scheduler=client, report=False, **options)
        return finished(client, "solve_point") - before, result.table["objective"][0]

    count, objective = solves()
    assert count == 2
    assert solves() == (0, objective)
    assert solves([0, 1, 2]) == (1, objective)
    assert solves(gap=0.01)[0] == 2
    prices = pd.read_csv(case / "price.csv")
    prices.iloc[0, -1] += 1
    prices.to_csv(case / "price.csv", index=False)
    count, changed = solves()
    assert (count, changed != objective) == (2, True)
    text = (case / "case.toml").read_text()
    (case / "case.toml").write_text(text.replace('"curve"', '"quantity"'))
    assert solves()[0] == 2


def test_data_from_pandas_is_shipped_and_its_changes_are_noticed(client, tmp_path):
    hours = pd.date_range("2025-06-11", periods=24, freq="h", tz="UTC")

    def profit(price):
        case = {
            "delivery": {"day": "2025-06-11", "timezone": "UTC"},
            "day_ahead": {"price": {"file": pd.Series(price, hours)}},
            "wind": [{"name": "w", "capacity_mw": 5, "output": 1}],
        }
        result = windbid.sweep(case, {"wind.w.output": [2]}, tmp_path, scheduler=client, report=False)
        return result.table["objective"][0]

    assert (profit(10.0), profit(30.0)) == pytest.approx((480, 1440))


def test_other_peoples_files_are_never_replaced_and_text_stays_text(client, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    windbid.sweep(WIND, {"name": ["=1+1", "<script>$x$"]}, tmp_path, scheduler=client)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert pd.read_csv(tmp_path / "sweep.csv")["name"][0] == "'=1+1"
    page = (tmp_path / "report.html").read_text()
    assert "<script>$x$" not in page and "&lt;script&gt;$x$" in page
    for name in ("sweep.csv", "checkpoint.jsonl"):
        (taken := tmp_path / f"with-{name}").mkdir()
        (taken / name).write_text("mine")
        with pytest.raises(InputError, match="did not write"):
            windbid.sweep(WIND, {"risk.weight": [0]}, taken, scheduler=client)
        assert [path.read_text() for path in taken.iterdir()] == ["mine"]


def test_a_sweep_with_no_feasible_point_says_so_and_lists_stay_lists(client, tmp_path):
    vary = {"day_ahead.points": [[0, 50], None], "day_ahead.min_mw": [900]}
    assert windbid.sweep(WIND, vary, tmp_path, scheduler=client).status == "infeasible"
    assert list(pd.read_csv(tmp_path / "sweep.csv", keep_default_na=False)["day_ahead.points"]) == [
        "[0, 50]",
        "",
    ]


def test_a_sweep_with_no_valid_point_is_bad_input_and_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="did you mean `weight`"):
        windbid.sweep(WIND, {"risk.wieght": [0, 1]}, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="both set and varied"):
        windbid.sweep(WIND, {"risk.weight": [0]}, overrides={"risk.weight": 1})
    with pytest.raises(InputError, match="only one"):
        windbid.sweep(WIND, {"risk.weight": [0]}, workers=2, scheduler="tcp://127.0.0.1:1")


def test_points_give_whole_solutions_on_request(client):
    with open_pool(scheduler=client) as pool:
        good, bad = run_points(WIND, [{}, {"day_ahead.min_mw": 900}], pool, keep_solutions=True)
    pd.testing.assert_frame_equal(Result(good.solved()).bids, windbid.solve(WIND).bids)
    with pytest.raises(InfeasibleError, match="min_mw"):
        bad.solved()


def test_a_checkpoint_of_format_1_opens():
    records = Checkpoint(ROOT / "tests" / "fixtures" / "sweep-checkpoint-1.jsonl").records.values()
    assert sorted(record["status"] for record in records) == ["infeasible", "optimal"]
    assert max(record.get("objective", 0) for record in records) == pytest.approx(6427.99, abs=0.01)


def test_a_checkpoint_survives_a_torn_line_and_refuses_a_newer_format(tmp_path):
    path = tmp_path / "checkpoint.jsonl"
    Checkpoint(path).add("a", {"gap": float("inf")})
    Checkpoint(path).add("b", {"gap": 2.0})
    path.write_bytes(path.read_bytes()[:-5])
    Checkpoint(path).add("c", {"gap": 3.0})
    assert Checkpoint(path).records == {"a": {"gap": float("inf")}, "c": {"gap": 3.0}}
    path.write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="has format 2"):
        Checkpoint(path)


def test_a_file_of_many_gigabytes_is_not_shipped(client, tmp_path):
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(20 * 10**9)
    huge = {"uncertainty.wind.file": str(tmp_path / "huge")}
    with pytest.raises(InputError, match="limit of 200 MB"):
        windbid.sweep(WIND, {"risk.weight": [0]}, overrides=huge, scheduler=client)
    (tmp_path / "huge").unlink()
