"""Day-ahead bids for wind producers and virtual power plants.

The names in `__all__` are the public API. They load on first use, so that `windbid --help` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from windbid.errors import AuditError, InfeasibleError, InputError, NoSolutionError, WindbidError
from windbid.moved import answer_to_old_names
from windbid.version import __version__

if TYPE_CHECKING:
    from windbid.api.adopt import adopt
    from windbid.api.backtest import backtest
    from windbid.api.book import statement, status
    from windbid.api.check import check
    from windbid.api.compare import compare
    from windbid.api.confidence import confidence
    from windbid.api.dispatch import dispatch
    from windbid.api.export import export
    from windbid.api.fetch import fetch
    from windbid.api.model import build_model
    from windbid.api.read import read
    from windbid.api.rolling import rolling
    from windbid.api.run import run
    from windbid.api.scenarios import scenarios
    from windbid.api.solve import solve
    from windbid.api.sweep import sweep
    from windbid.api.trading import clear, settle
    from windbid.examples import write_example as example
    from windbid.models.case.loading import load_case
    from windbid.models.case.schema import Case
    from windbid.papers import reproduce
    from windbid.reports.results.solve import Result, load_result

answer_to_old_names()

_HOME = {
    "Case": "models.case.schema.Case",
    "Result": "reports.results.solve.Result",
    "adopt": "api.adopt.adopt",
    "backtest": "api.backtest.backtest",
    "build_model": "api.model.build_model",
    "check": "api.check.check",
    "clear": "api.trading.clear",
    "compare": "api.compare.compare",
    "confidence": "api.confidence.confidence",
    "dispatch": "api.dispatch.dispatch",
    "example": "examples.write_example",
    "export": "api.export.export",
    "fetch": "api.fetch.fetch",
    "load_case": "models.case.loading.load_case",
    "load_result": "reports.results.solve.load_result",
    "read": "api.read.read",
    "reproduce": "papers.reproduce",
    "rolling": "api.rolling.rolling",
    "run": "api.run.run",
    "scenarios": "api.scenarios.scenarios",
    "settle": "api.trading.settle",
    "solve": "api.solve.solve",
    "statement": "api.book.statement",
    "status": "api.book.status",
    "sweep": "api.sweep.sweep",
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
    "adopt",
    "backtest",
    "build_model",
    "check",
    "clear",
    "compare",
    "confidence",
    "dispatch",
    "example",
    "export",
    "fetch",
    "load_case",
    "load_result",
    "read",
    "reproduce",
    "rolling",
    "run",
    "scenarios",
    "settle",
    "solve",
    "statement",
    "status",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "extend":
        return import_module("windbid.extend")
    if name not in _HOME:
        raise AttributeError(f"module 'windbid' has no attribute {name!r}")
    module, _, attribute = _HOME[name].rpartition(".")
    return getattr(import_module(f"windbid.{module}"), attribute)


def __dir__() -> list[str]:
    return __all__
