"""Cases with ten times the scenarios, blended from their own: python benchmarks/tenfold.py DIR"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from measure import CASES


def vpp_30000(folder):
    """vpp-3000, with each wind scenario blended ten ways with the others."""
    case = shutil.copytree(CASES / "vpp-3000", folder / "vpp-30000")
    wind = pd.read_csv(case / "wind.csv").pivot(index="scenario", columns="period", values="wind")
    blends = np.random.default_rng(0).dirichlet(np.full(len(wind), 0.1), 10 * len(wind))
    paths = pd.DataFrame(blends @ wind.to_numpy(), columns=wind.columns).rename_axis("scenario")
    paths.stack().rename("wind").to_csv(case / "wind.csv")
    return case


def drx_10000(folder):
    """drx-1000, with each day moved ten times up to a third of the way to another of the same price."""
    case = shutil.copytree(CASES / "drx-1000", folder / "drx-10000")
    days = pd.read_csv(case / "day.csv").pivot(index=["parent", "scenario", "probability"], columns="period")
    random, copies = np.random.default_rng(0), []
    for _, family in days.groupby("parent"):
        for copy in range(10):
            others = random.permutation(family.to_numpy())
            moved = family + random.uniform(0, 1 / 3, (len(family), 1)) * (others - family)
            rows = moved.stack(future_stack=True).reset_index()
            copies.append(rows.assign(scenario=rows.scenario + f"-{copy}", probability=rows.probability / 10))
    pd.concat(copies).to_csv(case / "day.csv", index=False)
    return case


if __name__ == "__main__":
    for write in (vpp_30000, drx_10000):
        print(write(Path(sys.argv[1])))
