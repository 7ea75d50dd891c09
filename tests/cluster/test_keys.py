"""Keys of stored work, the migrations, and the map that uses both."""

import json
from dataclasses import dataclass, field

import numpy as np
import pytest

from windbid import load_case
from windbid.cluster.checkpoint import HEADER, Checkpoint
from windbid.cluster.steps import Step, run_chains
from windbid.cluster.workers.pool import open_pool
from windbid.models.archive import by_name
from windbid.models.former_keys import key_of_release_1_0
from windbid.models.keys import changed_fields, work_key
from windbid.models.migrations import CARRIED_DAY, DAY, POINT, REVISION, migrate
from windbid.runners.solution import SolveOptions

FARM = {
    "delivery": {"periods": 1},
    "day_ahead": {"price": 1},
    "wind": [{"name": "w", "capacity_mw": 1, "output": 1}],
}
BALANCED = {"balancing": {"surplus_price": 0, "shortfall_price": 2}}


def test_a_key_depends_on_values_and_the_order_of_draws_and_on_nothing_else():
    factors = {"a": {"keep": 1, "series": {"x": {}, "y": {}}}, "b": {}}
    document = FARM | {"uncertainty": factors}
    key = work_key(POINT, document, {})
    # Stored checkpoints hold such keys, so this one may never change.
    assert key == "232e2a37970c52cf7b8e816cdff4130b"
    shuffled = dict(reversed(document.items())) | {"wind": [dict(reversed(FARM["wind"][0].items()))]}
    assert work_key(POINT, shuffled | {"desk": {"alert": ["mail"]}}, {}) == key
    others = [
        work_key(DAY, document, {}),
        work_key(POINT, document, {"gap": 0.1}),
        work_key(POINT, document | {"day_ahead": {"price": 2}}, {}),
        work_key(POINT, FARM | {"uncertainty": dict(reversed(factors.items()))}, {}),
        work_key(
            POINT, FARM | {"uncertainty": factors | {"a": {"keep": 1, "series": {"y": {}, "x": {}}}}}, {}
        ),
    ]
    assert len({key, *others}) == 6


def test_a_new_option_at_its_default_changes_no_key():
    @dataclass(frozen=True)
    class LaterOptions(SolveOptions):
        cuts: list = field(default_factory=list)

    assert changed_fields(LaterOptions(gap=0.1)) == changed_fields(SolveOptions(gap=0.1)) == {"gap": 0.1}
    assert changed_fields(LaterOptions(cuts=[1])) == {"cuts": [1]}


def test_arrays_are_put_in_order_by_their_names():
    stored = np.array([[1.0, 2.0, 3.0]])
    assert by_name(stored, ["a", "b", "c"], ["c", "a", "b"]).tolist() == [[3, 1, 2]]
    assert by_name(stored, ["a", "b", "c"], ["a", "b", "d"]) is None


def day_record(*names, price=1.0):
    return {"status": "settled", "strategies": {name: {"periods": {"price": [price]}} for name in names}}


def test_a_day_stored_without_the_curtailed_forecast_is_run_again_only_if_it_would_differ():
    names = ("stochastic", "point_forecast", "perfect_foresight")
    kept = migrate(DAY, 1, load_case(FARM), day_record(*names)).record
    assert list(kept["strategies"]) == [*names[:2], "curtailed_forecast", names[2]]
    assert migrate(DAY, 1, load_case(FARM), day_record(*names, price=-1)).record is None


@pytest.mark.parametrize("kind", [DAY, CARRIED_DAY])
def test_a_dispatched_day_of_release_1_0_is_run_again_once_and_the_user_hears_why(kind, tmp_path, caplog):
    case, path = load_case(FARM, BALANCED), tmp_path / "checkpoint.jsonl"
    old = {"key": key_of_release_1_0(kind, case.document(), {}), "revision": 2, "record": day_record("x")}
    path.write_text(f"{HEADER}\n{json.dumps(old)}")
    calls = []

    def chain():
        return (yield Step(kind, case, lambda *_: calls.append(1) or {"status": "settled"}))

    for _ in range(2):
        assert run_chains([chain()], None, "days", 1, Checkpoint(path)) == [{"status": "settled"}]
    assert (calls, caplog.text.count("run again, since release 1.1 dispatches")) == ([1], 1)
    assert Checkpoint(path).records[old["key"]] == old["record"]


def test_only_a_point_that_had_no_bids_is_solved_again():
    case = load_case(FARM, BALANCED)
    assert migrate(POINT, 2, case, {"status": "optimal"}).record == {"status": "optimal"}
    assert migrate(POINT, 2, case, {"status": "infeasible"}).record is None
    assert migrate(POINT, REVISION, case, {"status": "infeasible"}).record is not None


def test_chains_run_side_by_side_on_dask_and_resume_where_they_stopped(client, tmp_path):
    case, path = load_case(FARM), tmp_path / "checkpoint.jsonl"

    def doubling(level, steps):
        for _ in range(steps):
            step = Step(
                DAY,
                case,
                lambda _, __, x: {"status": "settled", "x": 2 * x},
                SolveOptions(),
                (level,),
                (level,),
            )
            level = (yield step)["x"]
        return level

    with open_pool(scheduler=client) as pool:
        for steps, stored in ((2, 4), (4, 8)):
            chains = [doubling(first, steps) for first in (1, 3, 3)]
            done = run_chains(chains, pool, "days", 3 * steps, Checkpoint(path))
            assert done == [first * 2**steps for first in (1, 3, 3)]
            assert path.read_text().count("\n") == stored
