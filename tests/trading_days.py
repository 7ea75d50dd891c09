"""A farm and a battery with three auctions, on a short hourly history."""

import numpy as np
import pandas as pd

from windbid.models.case.loading import load_case

HOURS = pd.date_range("2025-01-01", "2025-01-12", freq="h", tz="UTC", inclusive="left")
DAY = "2025-01-10"
CLOSES = {"day_ahead": "2025-01-09 12:00Z", "ida2": "2025-01-09 22:00Z", "ida3": "2025-01-10 10:00Z"}


def history(hours=HOURS):
    noise = np.random.default_rng(1).standard_normal((9, len(hours)))
    spot = 50 + 25 * np.sin(hours.hour.to_numpy() / 2) + 12 * noise[0]
    forecast = 5 + noise[1].clip(-2, 2)
    columns = {
        "spot": spot,
        "ida2": spot + 8 * noise[2],
        "ida3": np.where(hours.hour < 12, np.nan, spot + 8 * noise[3]),
        "down": spot - 5 - 15 * np.abs(noise[4]),
        "up": spot + 5 + 25 * np.abs(noise[5]),
        "forecast": forecast,
        "evening": forecast + 0.5 * noise[6].clip(-2, 2),
        "morning": forecast + noise[6].clip(-2, 2),
        "wind": forecast + noise[6].clip(-2, 2) + 0.5 * noise[7].clip(-2, 2),
        "fcr": 10 + noise[8],
    }
    return pd.DataFrame(columns, hours).round(2)


def published(data):
    """When each cell comes out. An auction's prices follow its close by a minute."""
    midnight, hour = data.index.floor("D"), pd.Timedelta(hours=1)
    hours_later = {"spot": -12, "ida2": -2, "ida3": 10, "fcr": -12}
    times = {name: midnight + n * hour + pd.Timedelta(minutes=1) for name, n in hours_later.items()}
    times |= {name: midnight + n * hour for name, n in {"forecast": -13, "evening": -3, "morning": 8}.items()}
    return pd.DataFrame({name: times.get(name, data.index + hour) for name in data}, data.index)


def spoiled(data, now, columns=None):
    """With other values in every cell that is published after `now`."""
    is_later = (published(data) > pd.Timestamp(now)) & data.columns.isin(columns or data.columns)
    is_power = data.columns.isin(["forecast", "evening", "morning", "wind"])
    return data.mask(is_later, (10 - data).where(np.broadcast_to(is_power, data.shape), 150 - 2 * data) * 0.7)


def case(data, overrides=None):
    def factor(revealed, method="past_days", **series):
        columns = {name: {"file": data, "column": name} | keys for name, keys in series.items()}
        return {"revealed": revealed, "method": method, "samples": 2, "series": columns}

    spread = {"relative_to": "spot"}
    updates = [{"column": "evening", "published": "D-1 21:00"}, {"column": "morning", "published": "D 08:00"}]
    battery = {"power_mw": 2, "energy_mwh": 6, "initial_mwh": 3, "final_mwh": 3, "charge_efficiency": 0.9}
    document = {
        "delivery": {"day": DAY, "timezone": "UTC"},
        "day_ahead": {"price": "spot", "offer": "curve", "fee": 0.1},
        "auction": [
            {"name": "ida2", "closes": "D-1 22:00", "price": "ida2", "offer": "curve", "fee": 0.2},
            {
                "name": "ida3",
                "closes": "D 10:00",
                "hours": ["12:00", "24:00"],
                "price": "ida3",
                "limit_mw": 3,
            },
        ],
        "balancing": {"surplus_price": "down", "shortfall_price": "up"},
        "wind": [{"name": "w", "capacity_mw": 10, "output": "wind", "support": {"premium": 7}}],
        "battery": [{"name": "b", "wear_cost": 1} | battery],
        "uncertainty": {
            "price": factor("day_ahead", spot={}),
            "ida2": factor("ida2", ida2=spread),
            "ida3": factor("ida3", ida3=spread),
            "wind": factor("delivery", "forecast_errors", wind={"forecast": "forecast", "updates": updates}),
            "imbalance": factor("settlement", down=spread, up=spread) | {"samples": 1},
        },
    }
    return load_case(document, overrides)
