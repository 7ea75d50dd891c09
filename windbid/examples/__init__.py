"""Runnable example cases on synthetic history."""

import os
from importlib.resources import files
from pathlib import Path

from windbid.errors import Fault, InputError, suggestion

EXAMPLES = ("hybrid", "sites", "vpp", "dr-contracts", "reserve", "drx", "portfolio")
WITH_TEMPLATES = {"cluster": ("vpp", "windbid.cluster"), "unattended": ("hybrid", "windbid.desk")}
"""Each is one of those examples, with a package's templates beside it."""


def write_example(name: str, directory: str | os.PathLike[str]) -> Path:
    """Write `case.toml` and its history, and return the case file. A file that differs is never replaced."""
    if name not in (known := (*EXAMPLES, *WITH_TEMPLATES)):
        raise InputError(Fault("", f"there is no example `{name}`; {suggestion(name, known)}"))
    directory = Path(directory)
    name, package = WITH_TEMPLATES.get(name, (name, None))
    templates = (files(package) / "templates").iterdir() if package else ()
    # Imported here so that listing the names does not load pandas.
    from windbid.examples.synthetic import history_csv, meter_csv

    case = (files(__name__) / "cases" / f"{name}.toml").read_text(encoding="utf-8")
    plant = "hybrid" if name == "sites" else name
    contents = {
        directory / "case.toml": case.encode(),
        directory / "history.csv": history_csv(plant).encode(),
    }
    if plant == "hybrid":
        contents[directory / "meter.csv"] = meter_csv().encode()
    contents |= {directory / each.name: each.read_bytes() for each in templates}
    try:
        taken = [path for path, data in contents.items() if path.exists() and not _holds(path, data)]
        if taken:
            message = "exists and differs from the example; choose another folder, or move the file"
            raise InputError(*(Fault(str(path), message) for path in taken))
        directory.mkdir(parents=True, exist_ok=True)
        for path, data in contents.items():
            path.write_bytes(data)
    except OSError as error:
        raise InputError(Fault(str(directory), f"cannot be written to: {error.strerror}")) from None
    return directory / "case.toml"


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data
