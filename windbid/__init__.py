"""Day-ahead bids for wind producers and virtual power plants.

The names in `__all__` are the public API. They load on first use, so that `windbid --help` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from windbid.errors import AuditError, InfeasibleError, InputError, NoSolutionError, WindbidError
from windbid.version import __version__

if TYPE_CHECKING:
    from windbid.api import check, rolling, scenarios, solve
    from windbid.batches import backtest, sweep
    from windbid.examples import write_example as example
    from windbid.experiments import reproduce
    from windbid.models.case import Case
    from windbid.models.loading import load_case
    from windbid.reading import read
    from windbid.reports.result import Result, load_result
    from windbid.studies import compare, export

_HOME = {
    "Case": "models.case.Case",
    "Result": "reports.result.Result",
    "backtest": "batches.backtest",
    "check": "api.check",
    "compare": "studies.compare",
    "example": "examples.write_example",
    "export": "studies.export",
    "load_case": "models.loading.load_case",
    "load_result": "reports.result.load_result",
    "read": "reading.read",
    "reproduce": "experiments.reproduce",
    "rolling": "api.rolling",
    "scenarios": "api.scenarios",
    "solve": "api.solve",
    "sweep": "batches.sweep",
}

__all__ = [
    "AuditError",
    "Case",
    "InfeasibleError",
    "InputError",
    "NoSolutionError",
    "Result",
    "WindbidError",
    "__version__",
    "backtest",
    "check",
    "compare",
    "example",
    "export",
    "load_case",
    "load_result",
    "read",
    "reproduce",
    "rolling",
    "scenarios",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'windbid' has no attribute {name!r}")
    module, _, attribute = _HOME[name].rpartition(".")
    return getattr(import_module(f"windbid.{module}"), attribute)


def __dir__() -> list[str]:
    return __all__
