"""Modules that have moved since a release, so that a program which imports the old name keeps working."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Old name to new, both below `windbid`.
MOVED = {
    "cli.start_up": "start_up",
    "cluster.cluster_file": "cluster.workers.cluster_file",
    "cluster.job_script": "cluster.workers.job_script",
    "cluster.jobqueue": "cluster.workers.jobqueue",
    "cluster.keys": "cluster.workers.keys",
    "cluster.local": "cluster.workers.local",
    "cluster.packing": "cluster.workers.packing",
    "cluster.pool": "cluster.workers.pool",
    "cluster.progress": "cluster.workers.progress",
    "cluster.tasks": "cluster.workers.tasks",
    "cluster.worker": "cluster.workers.worker",
    "models.auctions": "models.day.auctions",
    "models.case": "models.case.schema",
    "models.connection": "models.site.connection",
    "models.delivery": "models.case.delivery",
    "models.families": "models.formulation.families",
    "models.formulation": "models.formulation.model",
    "models.grid": "models.site.grid",
    "models.loading": "models.case.loading",
    "models.meter_file": "models.day.meter_file",
    "models.network": "models.site.network",
    "models.overrides": "models.case.overrides",
    "models.piecewise": "models.formulation.piecewise",
    "models.pyomo_view": "models.formulation.pyomo_view",
    "models.quantity": "models.formulation.quantity",
    "models.registry": "models.case.registry",
    "models.schema_faults": "models.case.schema_faults",
    "models.state": "models.day.state",
    "models.trades_file": "models.day.trades_file",
    "models.true_distribution": "models.case.true_distribution",
    "runners.hedging.checkpoint": "runners.decomposition.checkpoint",
    "runners.hedging.launch": "runners.mpi.launch",
    "reports.results.reasons": "reports.tables.reasons",
    "reports.results.schedule": "reports.tables.schedule",
    "reports.results.tables": "reports.tables.decisions",
    "reports.results.worth": "reports.tables.worth",
    "runners.link_watch": "runners.mpi.link_watch",
    "runners.mpi": "runners.mpi.ranks",
    "scenario_creators.layout": "models.formulation.bundles",
    "scenario_creators.penalties": "models.formulation.penalties",
    "series.archives": "series.formats.archives",
    "series.book": "series.tables.file_tables",
    "series.calendar": "series.times.calendar",
    "series.cells": "series.formats.cells",
    "series.clock_changes": "series.times.clock_changes",
    "series.column": "series.tables.column",
    "series.day_parts": "series.times.day_parts",
    "series.entsoe_xml": "series.formats.entsoe_xml",
    "series.formats": "series.formats.detection",
    "series.issue_times": "series.times.issue_times",
    "series.json_records": "series.formats.json_records",
    "series.layouts": "series.tables.layouts",
    "series.numbers": "series.tables.numbers",
    "series.options": "series.tables.options",
    "series.past_days": "series.times.past_days",
    "series.period_ends": "series.times.period_ends",
    "series.periods": "series.times.periods",
    "series.publisher_layouts": "series.publishers.layouts",
    "series.publishers": "series.publishers.conventions",
    "series.row_choice": "series.tables.row_choice",
    "series.row_zones": "series.times.row_zones",
    "series.sheet": "series.tables.sheet",
    "series.spacing": "series.times.spacing",
    "series.stamps": "series.times.stamps",
    "series.table": "series.tables.table",
    "series.text": "series.formats.text",
    "series.time_columns": "series.times.time_columns",
    "series.timeline": "series.times.timeline",
    "series.units": "series.tables.units",
    "series.workbook_process": "series.formats.workbook_process",
    "series.workbooks": "series.formats.workbooks",
    "series.zones": "series.times.zones",
}


def _new_home(old_name: str) -> ModuleType:
    return import_module(f"windbid.{MOVED[old_name.removeprefix('windbid.')]}")


class _MovedModules(MetaPathFinder, Loader):
    """Python asks this finder last, so it answers only for names that no file has any more."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, rest = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == "windbid" and rest in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _new_home(module.__name__)


def answer_to_old_names() -> None:
    """Let `import` find each moved module under its old name too."""
    sys.meta_path.append(_MovedModules())


def names_of_former_module(package: str) -> Callable[[str], Any]:
    """The `__getattr__` of a package that took a module's name: it finds that module's classes and calls."""

    def look_up(name: str) -> Any:
        is_submodule = any(new == f"{package.removeprefix('windbid.')}.{name}" for new in MOVED.values())
        if name.startswith("__") or is_submodule:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(_new_home(package), name)

    return look_up
