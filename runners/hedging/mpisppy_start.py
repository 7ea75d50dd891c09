"""Import mpi-sppy without its side effects, and find the extensions that a user names."""

import contextlib
import io
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from windbid.errors import Fault, InputError, WindbidError


def start_mpisppy(*, needs_mpi: bool) -> Any:
    """Importing it starts MPI and prints a banner. One process hides mpi4py, so that it takes a stand-in."""
    hidden = not needs_mpi and "mpi4py.MPI" not in sys.modules
    if hidden:
        sys.modules["mpi4py.MPI"] = None  # type: ignore[assignment]
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            mpisppy = import_module("mpisppy")
    finally:
        if hidden:
            del sys.modules["mpi4py.MPI"]
    if needs_mpi and not mpisppy.haveMPI:
        raise WindbidError("mpi-sppy was loaded without MPI; import mpi4py.MPI before the first solve")
    return mpisppy


@contextlib.contextmanager
def without_timing_lines(mpisppy: Any) -> Iterator[None]:
    """mpi-sppy prints those to standard output, which is for results. An extension can still print."""
    usual, mpisppy.tt_timer.ostream = mpisppy.tt_timer.ostream, io.StringIO()
    try:
        yield
    finally:
        mpisppy.tt_timer.ostream = usual


def extension_class(given: type | str) -> type:
    """A class, or `MODULE:CLASS`. The module may be installed, lie in the working folder, or be a path."""
    found = _imported(given) if isinstance(given, str) else given
    if not (
        isinstance(found, type) and issubclass(found, import_module("mpisppy.extensions.extension").Extension)
    ):
        raise InputError(Fault("ph_extension", f"`{given}` is no subclass of mpi-sppy's Extension"))
    return found


def _imported(text: str) -> Any:
    module, _, name = text.rpartition(":")
    if not (module and name):
        example = "mpisppy.extensions.norm_rho_updater:NormRhoUpdater"
        raise InputError(Fault("ph_extension", f"is `{text}`, but must be MODULE:CLASS, such as {example}"))
    folder, module = (Path(module).parent, Path(module).stem) if module.endswith(".py") else (Path(), module)
    sys.path.append(str(folder.absolute()))
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, SyntaxError, TypeError) as error:
        raise InputError(Fault("ph_extension", f"`{text}` cannot be loaded: {error}")) from None
    finally:
        sys.path.remove(str(folder.absolute()))
