"""Plants with many batteries, on 96 periods and 48 delivery nodes: python benchmarks/many_batteries.py"""

import tempfile
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

import windbid

from measure import print_row, solve


def more_batteries(plant, count):
    """The hybrid example, with further batteries behind its one connection."""
    more = [
        {
            "name": f"b{k}",
            "power_mw": 1 + 0.3 * k,
            "energy_mwh": 3 + k,
            "initial_mwh": 2,
            "wear_cost": 1 + 0.2 * k,
        }
        | {"charge_efficiency": 0.9 + 0.01 * k, "discharge_efficiency": 0.95}
        for k in range(count - 1)
    ]
    return plant | {"battery": plant["battery"] + more}


def sites(plant, count):
    """Each site has a farm and a battery behind a connection of its own."""
    random, case = np.random.default_rng(0), {key: plant[key] for key in ("delivery", "day_ahead")}
    case |= {
        "site": [],
        "wind": [],
        "battery": [],
        "balancing": {"surplus_ratio": 0.8, "shortfall_ratio": 1.2},
    }
    weather = {"revealed": "delivery", "keep": 6, "series": {}}
    for k in range(count):
        name, mw = f"s{k}", random.uniform(8, 30)
        power = mw * random.uniform(0.15, 0.4)
        limits = {"export_mw": mw * random.uniform(0.7, 1), "import_mw": power * random.random()}
        case["site"].append({"name": name, "import_fee": k % 3 * 3, **limits})
        case["wind"].append({"name": f"w{k}", "site": name, "capacity_mw": mw, "output": f"w{k}"})
        sizes = {"power_mw": power, "energy_mwh": power * random.uniform(1, 4), "initial_mwh": power / 2}
        losses = {"charge_efficiency": random.uniform(0.9, 0.97), "wear_cost": random.uniform(1, 5)}
        case["battery"].append(
            {"name": f"b{k}", "site": name, "discharge_efficiency": 0.95, **sizes, **losses}
        )
        series = {
            "file": "history.csv",
            "column": "wind_mw",
            "forecast": "wind_forecast_mw",
            "scale": mw / 30.01,
        }
        weather["series"][f"w{k}"] = series
    price = {key: value for key, value in plant["uncertainty"]["price"].items() if key != "features"}
    return case | {"uncertainty": {"price": price, "weather": weather}}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file = Path(windbid.example("hybrid", folder))
        plant = tomllib.loads(file.read_text())
        print_row("Plant", "Seconds", "MB", "Proven gap")
        print_row(*["---"] * 4)
        for name, case, flags in (
            ("5 batteries", more_batteries(plant, 5), ()),
            ("10 batteries", more_batteries(plant, 10), ()),
            ("20 sites, each with a farm and a battery", sites(plant, 20), ("--gap", 1e-3)),
        ):
            file.write_text(tomli_w.dumps(case))
            done, summary = solve(file, *flags)
            print_row(name, f"{done.seconds:.1f}", f"{done.peak_mb:,.0f}", f"{summary['gap']:.3%}")
