"""What a run has finished so far: a line of JSON for each point or day, under a digest of all its input."""

import json
import logging
import os
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from windbid.errors import Fault, InputError, WindbidError
from windbid.models.case.schema import Case
from windbid.models.migrations import REVISION, migrate

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
HEADER = json.dumps({"format_version": FORMAT_VERSION, "holds": "windbid checkpoint"})
_NEW_KEYS = 3
"""The first revision whose keys do not hold the version."""


class Checkpoint:
    """Lines are only ever added, so a crash can spoil no more than the last."""

    def __init__(self, path: Path | None = None, create: Callable[[], None] = lambda: None) -> None:
        """Without a path, nothing outlasts this object. `create` makes the file when it is first needed."""
        self.path, self._create = path, create
        self.records: dict[str, dict[str, Any]] = {}
        self._revisions: dict[str, int] = {}
        self._used: set[str] = set()
        self._outdated: dict[str, str] = {}
        if path is not None and path.exists():
            self._read(path)
        self._has_former_keys = any(revision < _NEW_KEYS for revision in self._revisions.values())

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

    def usable(self, key: str, kind: str, case: Case, former_key: Callable[[], str]) -> dict[str, Any] | None:
        """The stored record, brought up to date; None if there is none, or a migration says to run it again.

        `former_key` gives the key under which release 1.0 would have stored the same work.
        """
        if key not in self.records and self._has_former_keys:
            key = former_key()
        if key not in self.records:
            return None
        record, reason = migrate(kind, self._revisions[key], case, self.records[key])
        if record is None:
            self._outdated[key] = reason
        else:
            self._used.add(key)
        return record

    def report(self, noun: str, total: int, *, is_complete: bool) -> None:
        """Say how much of a run of `total` points or days is stored already, and what is run again."""
        if self._used:
            log.info("%d of %d %s are stored already", len(self._used), total, noun)
        if early := sum(self._revisions[key] < REVISION for key in self._used):
            log.info("note: an earlier release stored %d of them; see the changelog for corrections", early)
        for reason, count in Counter(self._outdated.values()).items():
            log.warning("%d stored %s are run again, since %s", count, noun, reason)
        if not is_complete and (others := len(self.records.keys() - self._used - self._outdated.keys())):
            log.info("%d stored %s are not used: what they were computed from has changed", others, noun)

    def add(self, key: str, record: dict[str, Any]) -> None:
        """Store a record for good: it is on the disk when this returns."""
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
