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
        start, start_cpu = time.perf_counter(), time.process_time()
        selection = forward_selection(paths, np.full(PATHS, 1 / PATHS), KEEP)
        took = f"{time.perf_counter() - start:.1f} s ({time.process_time() - start_cpu:.1f} s of CPU)"
        print(f"{name}: {took}, relative distance {selection.relative_distance:.3f}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"peak memory: {peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB")


if __name__ == "__main__":
    main()
