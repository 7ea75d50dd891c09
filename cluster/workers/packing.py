"""A case with its data files, packed for workers that share no disk with the caller."""

import hashlib
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from windbid.models.case.loading import from_document
from windbid.models.case.schema import Case, Schema
from windbid.models.keys import deciding
from windbid.series.formats.text import read_bytes
from windbid.series.source import find_paths
from windbid.uncertainty.forecaster import Forecaster, own_forecasters, register_forecaster

_FILE_KEYS = ("file", "forecast_file", "power_curve_file")


@dataclass(frozen=True, eq=False)
class PackedCase:
    """A case whose files are named by their content, so that its document identifies its data too."""

    document: dict[str, Any]
    origins: dict[str, str]
    """For each file's name here, the user's name for it."""
    schema: Schema = field(default_factory=Schema)
    forecasters: dict[str, type[Forecaster]] = field(default_factory=dict)

    def open(self, folder: Path) -> Case:
        for method, kind in self.forecasters.items():
            register_forecaster(method)(kind)
        return from_document(self.document, self.schema, folder=folder)

    def in_users_words(self, text: str, folder: Path) -> str:
        for name, origin in self.origins.items():
            text = text.replace(str(folder / name), origin).replace(name, origin)
        return text


class Packer:
    """Reads each file once, so that a whole run sees the same data even if a file changes meanwhile."""

    def __init__(self) -> None:
        self.contents: dict[str, bytes] = {}
        self._names: dict[Path, str] = {}

    def pack(self, case: Case) -> PackedCase:
        origins: dict[str, str] = {}

        def name_of(path: Path) -> str:
            name = self._read(path)
            origins[name] = str(path.relative_to(case.folder) if path.is_relative_to(case.folder) else path)
            return name

        def renamed(node: Any, key: str = "") -> Any:
            if key in _FILE_KEYS and isinstance(node, str | list):
                names = [name_of(path) for path in find_paths(node, case.folder)]
                return names[0] if len(names) == 1 else names
            if isinstance(node, dict) and key != "where":
                return {inner: renamed(value, inner) for inner, value in node.items()}
            return [renamed(item) for item in node] if isinstance(node, list) else node

        return PackedCase(
            renamed(deciding(case.document())),
            origins,
            Schema.of(case),
            own_forecasters(case.uncertainty.values()),
        )

    def _read(self, path: Path) -> str:
        if path not in self._names:
            content = read_bytes(path)
            self._names[path] = f"{hashlib.sha256(content).hexdigest()[:32]}/{path.name}"
            self.contents[self._names[path]] = content
        return self._names[path]


def unpack(contents: Mapping[str, bytes], folder: Path) -> None:
    """Files that are there already stay untouched, which keeps them in the reader's cache."""
    for name, content in contents.items():
        if not (path := folder / name).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_name(uuid.uuid4().hex)
            partial.write_bytes(content)
            partial.replace(path)
