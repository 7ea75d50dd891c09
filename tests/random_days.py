"""A random plant with random features together, on a short history, and random trouble for its day."""

import numpy as np
import pandas as pd

from windbid.models.case.loading import load_case

from trading_days import DAY, HOURS, history

PERIODS = 24


def random_history(rng):
    """With negative prices, spikes, a calm and a storm that no forecast saw, on some seeds."""
    data, count = history(HOURS[-24 * 6 :]), 24 * 6
    prices = ["spot", "ida2", "ida3", "down", "up"]
    data[prices] += rng.choice([0, 0, -45]) + rng.normal(0, 8, (count, 1)).round(2)
    data["sun"] = (
        4 * np.sin((data.index.hour - 6) * np.pi / 12).to_numpy().clip(0) * rng.random(count)
    ).round(2)
    data["last"] = data["spot"] + rng.normal(0, 5, count).round(2)
    data["called"] = (rng.random(count) * (rng.random(count) < 0.5)).round(2)
    data["up_mw"], data["down_mw"], data["bought"] = 10.0 * (rng.random((3, count)) < [[0.4], [0.4], [0.8]])
    today = np.flatnonzero(data.index.floor("D") == pd.Timestamp(DAY, tz="UTC"))
    if rng.random() < 0.4:
        data.iloc[today[rng.integers(PERIODS) :], data.columns.get_loc("wind")] = rng.choice([0.0, 10.0])
    if rng.random() < 0.3:
        data.iloc[rng.choice(today[12:]), data.columns.get_loc(rng.choice(["ida2", "ida3"]))] = rng.choice(
            [-3e3, 3e3]
        )
    if rng.random() < 0.2:
        data.iloc[rng.choice(today, 3), data.columns.get_loc("last")] = np.nan
    return data.assign(**{"foreign (PLN/MWh)": 4 * data["spot"]})


def random_case(rng, file):
    def some(chance, **keys):
        return {key: value for key, value in keys.items() if rng.random() < chance}

    def number(low, high):
        return round(float(rng.uniform(low, high)), 2)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def column(name, **keys):
        return {"file": str(file), "column": name, **keys}

    def factor(revealed, method="past_days", samples=2, **series):
        return {"revealed": revealed, "method": method, "samples": samples, "series": series}

    def battery(name):
        size = number(2, 8)
        keys = {"name": name, "power_mw": number(1, 4), "energy_mwh": size, "initial_mwh": round(size / 2, 2)}
        keys |= some(0.6, charge_efficiency=0.9, discharge_efficiency=0.95, wear_cost=number(0, 4))
        keys |= some(
            0.15, max_cycles=number(0.5, 2), min_mwh=0.5, self_discharge_per_hour=0.002, final_value=50.0
        )
        keys |= some(
            0.12, charge_mw=0.8, discharge_mw=0.9, ramp_mw_per_hour=number(1, 3), dispatch="scheduled"
        )
        return keys | some(0.2, cost_per_year=1000.0)

    def market(price):
        offer = pick("quantity", "quantity", "curve", "curve", "exclusive" if rng.random() < 0.3 else "curve")
        keys = {"price": price, "offer": offer} | some(0.3, fee=0.2) | some(0.12, impact=0.5)
        return keys | ({"profiles": 2} if offer == "exclusive" else {})

    def product(name):
        direction = pick("up", "down", "both")
        keys = {"name": name, "direction": direction, "price": "fcr", "max_mw": number(0.3, 1.5)}
        keys |= some(0.4, endurance_hours=0.5, headroom=1.2, unheld_price=30.0, assets=["b"], block_hours=4)
        keys |= some(0.15, min_mw=0.2, step_mw=0.1, blocks_from="23:00")
        if direction != "both" and rng.random() < 0.4:
            keys |= {"activated_share": pick(0.2, "called"), "activation_price": "spot"}
        if rng.random() < 0.25:
            keys |= {"closes": "D-1 07:30"} | some(0.5, bought_mw=column("bought"))
        return keys

    support = pick({"premium": 7.0, "negative_hours": 2}, {"strike": 60.0})
    spread = {"relative_to": "spot"}
    tables = {
        "delivery": {"day": DAY, "timezone": "UTC"},
        "day_ahead": market("spot"),
        "auction": [
            {"name": "ida2", "closes": "D-1 22:00"} | market("ida2") | some(0.2, limit_mw=2.0),
            {"name": "ida3", "closes": "D 10:00", "hours": ["12:00", "24:00"]} | market("ida3"),
        ],
        "balancing": {"surplus_price": pick("down", "down", "up"), "shortfall_price": "up"}
        | some(0.4, deliberate_limit_mw=number(0, 2))
        | some(0.12, fee=1.0, impact=0.5),
        "battery": [battery("b"), battery("c")][: pick(1, 1, 1, 2)],
    }
    updates = [{"column": "morning", "published": "D 08:00"}]
    uncertainty = {
        "price": factor("day_ahead", spot=column("spot")),
        "ida2": factor("ida2", ida2=column("ida2", **spread)),
        "ida3": factor("ida3", ida3=column("ida3", **spread)),
        "imbalance": factor(
            "settlement", samples=1, down=column("down", **spread), up=column("up", **spread)
        ),
    }
    if rng.random() < 0.85:
        tables["wind"] = [{"name": "w", "capacity_mw": 10.0, "output": "wind"} | some(0.4, support=support)]
        uncertainty["wind"] = factor(
            "delivery", "forecast_errors", wind=column("wind", forecast="forecast", updates=updates)
        )
    if rng.random() < 0.2:
        tables["solar"] = [{"name": "s", "capacity_mw": 4.0, "output": "sun"}]
        uncertainty["sun"] = factor("delivery", samples=1, sun=column("sun"))
    if rng.random() < 0.4:
        tables["reserve_product"] = [product(name) for name in ("r1", "r2")[: pick(1, 1, 2)]]
        uncertainty["capacity"] = factor("settlement", samples=1, fcr=column("fcr"))
        if any(each.get("activated_share") == "called" for each in tables["reserve_product"]):
            uncertainty["activation"] = factor("delivery", called=column("called"))
    connection = some(0.7, export_mw=number(5, 11)) | some(
        0.4, import_mw=number(0.5, 3), import_fee=3.0, export_fee=1.0
    )
    tables |= some(0.5, grid=connection | some(0.15, peak_fee=20.0, peak_mw=0.5))
    if rng.random() < 0.15:
        tables["site"] = [
            {"name": "far", "export_mw": number(1, 3)} | some(0.4, import_fee=2.0, peak_fee=10.0)
        ]
        tables["battery"][-1] |= {"site": "far"}
    unit = {"name": "t", "min_mw": 1.0, "max_mw": 3.0, "cost": [5.0, number(30, 70), 0.0], "start_cost": 20.0}
    load = {"name": "l", "baseline": 3.0, "reduction_share": 0.3, "energy_share": 0.1, "elasticity": -0.3}
    tables |= some(
        0.1,
        thermal=[unit | some(0.5, ramp_mw_per_hour=1.5, min_up_hours=3.0)],
        flexible_load=[load],
        fixed_contract=[{"name": "f", "blocks": [{"price": number(30, 60), "max_mw": 1.0}]}],
        flexible_contract=[{"name": "x", "price": number(30, 60), "max_mw": 1.0, "max_mwh": 4.0}],
        intraday={"price": "last", "limit_mw": 1.0},
        risk={"weight": number(0.1, 1), "confidence": 0.6},
    )
    if "intraday" in tables:
        tables["intraday"]["price"] = "ida2"
    energy = {"name": "mfrr", "up_price": "up", "down_price": "down", "margin": number(0, 10)}
    energy |= {"up_activated": column("up_mw"), "down_activated": column("down_mw")}
    tables |= some(
        0.25,
        continuous={"price": column("last"), "fee": 1.0, "lead_minutes": pick(0, 60, 120)},
        balancing_energy=[energy | some(0.3, max_mw=1.5, step_mw=0.5)],
    )
    if rng.random() < 0.2:
        for kind in (
            "wind",
            "solar",
            "battery",
            "thermal",
            "flexible_load",
            "fixed_contract",
            "flexible_contract",
        ):
            for asset in tables.get(kind, ()):
                asset["owner"] = pick("north", "south")
    # These draw from a stream of their own, so that the seeds which once found a fault keep their days.
    rng = rng.spawn(1)[0]
    if any("owner" in asset for asset in tables["battery"]):
        shares = {"shares": {tables["battery"][0]["owner"]: 0.7, "portfolio": 0.3}}
        tables["sharing"] = pick({"rule": "capacity"}, {"rule": "equal"}, shares)
    for asset in tables["battery"]:
        asset |= some(0.5 * ("ramp_mw_per_hour" in asset), initial_mw=number(-0.5, 0.5))
    for each in tables.get("reserve_product", ()):
        each |= some(0.4 * ("activated_share" in each), bursts=pick(True, False))
    tables["delivery"] |= some(0.2, country="DE-BY")
    if rng.random() < 0.2:
        uncertainty["price"]["series"]["spot"] = column("foreign (PLN/MWh)", rates={"PLN": 4.0})
        tables["currency"] = "EUR"
    if "wind" in uncertainty:
        skipped = {"from": "2025-01-07T03:00:00", "to": "2025-01-07T09:00:00"}
        uncertainty["wind"]["series"]["wind"] |= some(0.2, unit="MW", skip=[skipped])
    return load_case(tables | {"uncertainty": uncertainty})


def random_outage(rng, case):
    """Keys that take part or all of one asset's power away, from some hour on."""
    asset = rng.choice([x.label for x in (*case.wind, *case.battery, *case.thermal)])
    left_mw = np.where(
        np.arange(PERIODS) >= rng.choice([0, 10, rng.integers(10, PERIODS)]), rng.choice([0, 0, 0.5]), 99
    )
    return {f"{asset}.available_mw": left_mw.astype(float).tolist()}


def random_levels(rng, case):
    """Each battery empty, full or anywhere, with the case's own target."""
    return {
        x.label: {
            "initial_mwh": x.energy_mwh * float(rng.choice([0, 1, rng.random()])),
            "final_mwh": x.least_final_mwh,
        }
        for x in case.battery
    }
