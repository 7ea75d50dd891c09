"""Write an output folder whole or not at all, and never touch a file that is not ours."""

import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from windbid.errors import Fault, InputError, WindbidError

MANIFEST = ".windbid.json"
"""Lists the files that windbid wrote, which are the only ones that it ever replaces."""


def check_writable(folder: Path, names: Iterable[str] = ()) -> None:
    """Refuse, before any work is done, a folder that could not take these files."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(Fault(str(folder), f"cannot be a folder: {nearest} is a file"))
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"windbid")
    except OSError as error:
        raise InputError(Fault(str(folder), f"cannot be written: {error.strerror}")) from None
    ours = _our_files(folder)
    if foreign := [name for name in names if os.path.lexists(folder / name) and name not in ours]:
        message = f"holds {', '.join(foreign)}, which windbid did not write and will not replace"
        raise InputError(Fault(str(folder), f"{message}; choose another folder"))


@contextmanager
def replacing(folder: Path, *, keep_others: bool = False) -> Iterator[Path]:
    """Yield an empty folder, whose files take the place of our earlier ones if all goes well.

    With `keep_others`, earlier files of ours that are not written again stay.
    """
    check_writable(folder)
    existed = folder.is_dir()
    staging = (folder if existed else folder.parent) / f".windbid-{uuid.uuid4().hex[:8]}"
    try:
        new = staging / "new"
        new.mkdir(parents=True)
        yield new
        names = sorted(path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file())
        check_writable(folder, names)
        ours = _our_files(folder)
        kept = ours - set(names) if keep_others else set()
        (new / MANIFEST).write_text(json.dumps({"files": sorted({*names, *kept})}, indent=1))
        if folder.is_dir():
            _swap(folder, staging, sorted(ours - kept), names)
        else:
            new.rename(folder)
    except OSError as error:
        earlier = "; what it held before is unchanged" if existed else ""
        raise WindbidError(f"{folder}: could not be written: {error.strerror or error}{earlier}") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _swap(folder: Path, staging: Path, old_names: list[str], new_names: list[str]) -> None:
    """Only renames, undone on failure. The summary leaves first and comes last, marking a whole folder."""
    old_names.sort(key=lambda name: name != "summary.json")
    new_names.sort(key=lambda name: name == "summary.json")
    moves = [
        (folder / name, staging / "old" / name)
        for name in [*old_names, MANIFEST]
        if (folder / name).is_file()
    ]
    moves += [(staging / "new" / name, folder / name) for name in [MANIFEST, *new_names]]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        raise


def _our_files(folder: Path) -> set[str]:
    try:
        names = json.loads((folder / MANIFEST).read_text())["files"]
        return {name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
