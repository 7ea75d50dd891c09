"""Time and memory of fast forward selection: 10,000 paths of 96 periods down to 100."""

import resource
import sys
import time

import numpy as np

from windbid.uncertainty.reduction import forward_selection

PATHS, PERIODS, KEEP = 10_000, 96, 100


def main():
    noise = np.random.default_rng(0).standard_normal((PATHS, PERIODS))
    for name, paths in {"random walks": noise.cumsum(axis=1), "independent noise": noise}.items():
        start = time.perf_counter()
        selection = forward_selection(paths, np.full(PATHS, 1 / PATHS), KEEP)
        seconds = time.perf_counter() - start
        print(f"{name}: {seconds:.1f} s, relative distance {selection.relative_distance:.3f}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"peak memory: {peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB")


if __name__ == "__main__":
    main()
