"""A column of the user's files, as a case names it."""

import glob
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import PlainValidator

from windbid.series.options import ReadOptions


def _files(value: object) -> object:
    if isinstance(value, pd.Series | pd.DataFrame):
        return value
    if isinstance(value, str | Path) and str(value):
        return str(value)
    if isinstance(value, list | tuple) and value and all(isinstance(name, str | Path) for name in value):
        return [str(name) for name in value]
    raise ValueError("must be a file name, a glob or a list of them")


Files = Annotated[Any, PlainValidator(_files)]
"""A path, a glob, a list of them, or from Python a pandas Series or DataFrame."""


def find_paths(files: Files, base: Path) -> list[Path]:
    """A glob that matches nothing is returned as it is, so that reading it reports the name."""
    if not isinstance(files, str | list):
        return []
    paths = []
    for name in [files] if isinstance(files, str) else files:
        pattern = str(Path(name).expanduser())
        is_glob = glob.has_magic(pattern) and not (base / pattern).exists()
        matches = sorted(glob.glob(pattern, root_dir=base, recursive=True)) if is_glob else []  # noqa: PTH207
        paths += [base / match for match in matches or [pattern]]
    return list(dict.fromkeys(paths))


class SeriesSource(ReadOptions):
    file: Files
    column: str | None = None
    """May be left out where there is only one."""
    scale: float = 1.0

    def paths(self, base: Path) -> list[Path]:
        return find_paths(self.file, base)
