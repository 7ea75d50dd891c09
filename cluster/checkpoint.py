"""What a run has finished so far: a line of JSON for each point or day, under a digest of all its input."""

import json
import logging
import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from windbid.errors import Fault, InputError, WindbidError
from windbid.models.case.schema import Case

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
HEADER = json.dumps({"format_version": FORMAT_VERSION, "holds": "windbid checkpoint"})
REVISION = 2
"""Of the rules that a line was computed under. Release 1.0 wrote none, which counts as 1."""
_OLD_DEFAULTS = "stored when the default methods were others; delete checkpoint.jsonl to run it again"


class Checkpoint:
    """Lines are only ever added, so a crash can spoil no more than the last."""

    def __init__(self, path: Path | None = None, create: Callable[[], None] = lambda: None) -> None:
        """Without a path, nothing outlasts this object. `create` makes the file when it is first needed."""
        self.path, self._create = path, create
        self.records: dict[str, dict[str, Any]] = {}
        self._revisions: dict[str, int] = {}
        self._wrong: set[str] = set()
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
                    self._revisions[entry["key"]] = int(entry.get("revision", 1))
            except (ValueError, KeyError, TypeError):
                log.warning("%s: line %d is damaged, so what it held is run again", path, number)

    def usable(self, key: str, case: Case) -> dict[str, Any] | None:
        """The stored record, unless a rule that bears on this case has been corrected since."""
        record = self.records.get(key)
        if record is None or self._revisions[key] >= REVISION:
            return record
        if any(any(part.connection_keys()) for part in case.parts()):
            self._wrong.add(key)
            return None
        if any(spec.file is None and spec.method is None for spec in case.uncertainty.values()):
            return record | {"warnings": [*record.get("warnings", ()), _OLD_DEFAULTS]}
        return record

    def report(self, keys: Collection[str], noun: str) -> None:
        """Say how much of this run is stored already."""
        found = [key for key in keys if key in self.records and key not in self._wrong]
        if found:
            log.info("%d of %d %s are stored already", len(found), len(keys), noun)
        if early := sum(self._revisions[key] < REVISION for key in found):
            log.info("note: release 1.0 stored %d of them; see the changelog for corrections", early)
        if self._wrong:
            reason = "release 1.0 let bids go beyond what the network's lines can carry"
            log.warning("%d stored %s are run again, since %s", len(self._wrong), noun, reason)
        if len(found) < len(keys) and (others := len(self.records.keys() - keys)):
            log.info("%d stored %s are not used: the case, its data or the options changed", others, noun)

    def add(self, key: str, record: dict[str, Any]) -> None:
        self.records[key], self._revisions[key] = record, REVISION
        if self.path is None:
            return
        if not self.path.exists():
            self._create()
        line = json.dumps({"key": key, "revision": REVISION, "record": record})
        try:
            with self.path.open("a", encoding="utf-8") as file:
                # The line break comes first, to close a line that a crash cut short.
                file.write(f"{'' if file.tell() else HEADER}\n{line}")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise WindbidError(f"{self.path}: could not be written: {error.strerror}") from None
