"""What a run has finished so far: a line of JSON for each point or day, under a digest of all its input."""

import json
import logging
import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from windbid.errors import Fault, InputError, WindbidError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
HEADER = json.dumps({"format_version": FORMAT_VERSION, "holds": "windbid checkpoint"})


class Checkpoint:
    """Lines are only ever added, so a crash can spoil no more than the last."""

    def __init__(self, path: Path | None = None, create: Callable[[], None] = lambda: None) -> None:
        """Without a path, nothing outlasts this object. `create` makes the file when it is first needed."""
        self.path, self._create = path, create
        self.records: dict[str, dict[str, Any]] = {}
        if path is not None and path.exists():
            self._read(path)

    def _read(self, path: Path) -> None:
        try:
            first, *lines = path.read_bytes().split(b"\n")
            version = json.loads(first)["format_version"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(Fault(str(path), "is damaged, or not ours; delete it to start again")) from None
        if version != FORMAT_VERSION:
            message = f"has format {version}, and this windbid reads {FORMAT_VERSION}; upgrade it"
            raise InputError(Fault(str(path), message))
        for number, line in enumerate(lines, start=2):
            try:
                if line.strip():
                    entry = json.loads(line)
                    self.records[entry["key"]] = dict(entry["record"])
            except (ValueError, KeyError, TypeError):
                log.warning("%s: line %d is damaged, so what it held is run again", path, number)

    def report(self, keys: Collection[str], noun: str) -> None:
        """Say how much of this run is stored already."""
        found = sum(key in self.records for key in keys)
        if found:
            log.info("%d of %d %s are stored already", found, len(keys), noun)
        if found < len(keys) and (others := len(self.records.keys() - keys)):
            log.info("%d stored %s are not used: the case, its data or the options changed", others, noun)

    def add(self, key: str, record: dict[str, Any]) -> None:
        self.records[key] = record
        if self.path is None:
            return
        if not self.path.exists():
            self._create()
        try:
            with self.path.open("a", encoding="utf-8") as file:
                # The line break comes first, to close a line that a crash cut short.
                file.write(f"{'' if file.tell() else HEADER}\n{json.dumps({'key': key, 'record': record})}")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise WindbidError(f"{self.path}: could not be written: {error.strerror}") from None
