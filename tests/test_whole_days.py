"""Random plants through whole days that go wrong. WINDBID_SEEDS=0:1000 runs more of them."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import windbid
from windbid.models.audit import audit
from windbid.models.case.loading import load_case
from windbid.reports.results.solve import Result
from windbid.runners.backtest.accounts import accounts
from windbid.runners.backtest.day import prepare_day, run_policy
from windbid.runners.policy import Policy
from windbid.runners.solution import SolveOptions

from random_days import PERIODS, random_case, random_history, random_levels, random_outage

# Beyond the first few, those that once found a fault.
SEEDS = [*range(8), 187, 283, 776]
if "WINDBID_SEEDS" in os.environ:
    SEEDS = range(*map(int, os.environ["WINDBID_SEEDS"].split(":")))
GAP = 0.02


def as_keys(levels):
    return {f"{label}.{key}": value for label, keys in levels.items() for key, value in keys.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_there_are_always_audited_bids_and_the_settlement_is_the_backtests(seed, tmp_path):
    rng = np.random.default_rng(seed)
    random_history(rng).to_csv(file := tmp_path / "history.csv", index_label="time_utc")
    case = random_case(rng, file)
    # The day-ahead bids know of no outage, and expect other levels than the day starts with.
    outage = random_outage(rng, case) if rng.random() < 0.6 else {}
    levels = random_levels(rng, case) if rng.random() < 0.6 else {}
    troubled, day = load_case(case, outage), prepare_day(case, SolveOptions(gap=GAP))
    later = replace(day, auctions=day.auctions[1:], reserve_auctions=[]).for_case(troubled).auctions
    day = replace(day, auctions=[day.auctions[0], *later])
    expected = {f"stochastic at {name}": {} for name in case.auction_names() if name not in ("ida2", "ida3")}
    run = run_policy(day, Policy(), {"stochastic": levels, **expected})

    assert [bids.problem.state.auction for bids in run.bids][-3:] == ["day_ahead", "ida2", "ida3"]
    for bids in run.bids:
        assert audit(bids.problem, bids.decisions).expected_profit == pytest.approx(
            bids.settlement.expected_profit
        )
    record = accounts(run, is_carried=True)
    trades = pd.DataFrame(record["trades"], columns=["period", "market", "volume_mw", "price"])
    meter = pd.DataFrame({"period": range(1, PERIODS + 1), **record["meter"]})
    files = {"trades": trades, "meter": meter, "gate": Result(run.gate), "overrides": as_keys(levels)}
    settled = windbid.settle(troubled, impact=True, **files)
    assert settled.realised_profit == pytest.approx(record["totals"]["profit"], abs=0.005)
    if case.has_owners:
        assert settled.owners["profit"].sum() == pytest.approx(round(settled.realised_profit, 2), abs=1e-6)

    # The commands too, with levels that the trades never allowed for.
    files |= {"overrides": as_keys(random_levels(rng, case)), "meter": None}
    if rng.random() < 0.5:
        hour = rng.integers(PERIODS)
        assert set(windbid.dispatch(troubled, at=f"{hour}:00", **files).now) == {
            x.label for x in case.assets()
        }
    else:
        files["trades"] = trades[~trades["market"].isin(["ida3", "intraday", "continuous", "mfrr"])]
        del files["meter"]
        assert windbid.solve(troubled, auction="ida3", gap=GAP, **files).status == "optimal"
