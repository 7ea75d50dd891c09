"""Settings for a process of our own, in which imports take longer than most solves."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from typing import Any

# SciPy imports the first two and Pyomo the others, whether they are used or not. That takes up to a second.
_SELDOM_USED = ("numpy.f2py", "numpy.testing", "scipy.stats", "scipy.integrate", "scipy.spatial")


class _LoadOnFirstUse(MetaPathFinder):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _SELDOM_USED else None
        if spec is not None and spec.loader is not None:
            spec.loader = LazyLoader(spec.loader)
        return spec


@contextmanager
def importing_quickly() -> Iterator[None]:
    """For the first imports of a process that then runs for long, and so must collect garbage as usual."""
    sys.meta_path.insert(0, _LoadOnFirstUse())
    gc.disable()
    yield
    gc.freeze()
    gc.enable()


def start_quickly() -> None:
    """For a process that runs one command. It changes how Python imports and collects garbage."""
    # Our dense algebra is small, so further threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _LoadOnFirstUse())
    # Most objects come from imports and live to the end, so collecting often, or at exit, only costs time.
    gc.set_threshold(400_000)
    atexit.register(gc.freeze)
