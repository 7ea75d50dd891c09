"""What dask-jobqueue is told: the cluster file over the site's jobqueue.yaml, with keys and safe defaults."""

import os
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask.config

from windbid.cluster.workers import keys
from windbid.cluster.workers.cluster_file import ClusterFile, cluster_classes
from windbid.errors import Fault, InputError

_PAGES = "127.0.0.1:0"
# At 80% of its limit a worker pauses until memory is freed, which a solve never does. The batch system
# still holds the job to its memory.
_WORKER_ARGUMENTS = ("--memory-limit", "0", "--no-dashboard", "--dashboard-address", _PAGES)


def cluster_arguments(file: ClusterFile, closing: ExitStack) -> dict[str, Any]:
    """One thread a worker, TLS, and no status page unless one is asked for."""
    options, job_class = dict(file.options), cluster_classes()[file.kind].job_cls

    def site(key: str) -> Any:
        return dask.config.get(f"jobqueue.{file.kind}.{key}", None)

    def setting(key: str) -> Any:
        return options.get(key, site(key))

    scheduler_options = (site("scheduler_options") or {}) | options.get("scheduler_options", {})
    if "dashboard_address" not in scheduler_options:
        scheduler_options = {"dashboard_address": _PAGES, "dashboard": False} | scheduler_options
        closing.enter_context(dask.config.set({"distributed.scheduler.http.routes": []}))
    settings: dict[str, Any] = {"distributed.worker.http.routes": []}
    security, is_in_script = None, False
    if _wants_tls(file):
        options["protocol"] = scheduler_options["protocol"] = "tls://"
        if keys.has_own_keys():
            security = keys.own_security()
        else:
            shared = setting("shared_temp_directory")
            security = keys.temporary_security(_private_folder(file, shared, closing))
            is_in_script = shared is None
        if is_in_script:
            settings |= _with_contents(keys.worker_settings(security))
        settings[keys.OPT_OUT] = True
    is_csh = "csh" in (setting("shebang") or "")
    return options | {
        "job_cls": _private_job(job_class, names_key_files=not is_in_script),
        "security": security,
        "processes": options["cores"],
        "scheduler_options": scheduler_options,
        # Of two values for one flag, the later counts.
        "worker_extra_args": [
            *_WORKER_ARGUMENTS,
            *(site("worker_extra_args") or setting("extra") or ()),
            *options.get("worker_extra_args", ()),
        ],
        # Ours come first, so that a `set -x` among the user's lines does not print the key.
        "job_script_prologue": [
            *(_export(key, value, is_csh=is_csh) for key, value in settings.items()),
            *(setting("job_script_prologue") or setting("env_extra") or ()),
        ],
        "job_name": options.get("job_name", "windbid"),
    }


def _wants_tls(file: ClusterFile) -> bool:
    protocol = file.options.get("protocol") or file.options.get("scheduler_options", {}).get("protocol")
    if protocol is not None and str(protocol).startswith("tls"):
        return True
    if protocol is None and not keys.is_opted_out():
        return True
    if dask.config.get(keys.OPT_OUT, None):
        message = f"is `{protocol}`, but Dask's {keys.OPT_OUT} is true; leave it out"
        raise InputError(Fault(f"{file.path}: protocol", message))
    keys.warn_of_open_ports(f'`protocol` is "{protocol}"' if protocol else f"Dask's {keys.OPT_OUT} is false")
    return False


def _private_folder(file: ClusterFile, inside: str | None, closing: ExitStack) -> Path:
    parent = None if inside is None else Path(os.path.expandvars(inside)).expanduser().resolve()
    try:
        return Path(closing.enter_context(tempfile.TemporaryDirectory(prefix=".windbid-", dir=parent)))
    except OSError as error:
        where = f"{file.path}: shared_temp_directory" if parent else str(file.path)
        raise InputError(Fault(where, f"the run's key cannot be written: {error}")) from None


def _with_contents(settings: dict[str, Any]) -> dict[str, Any]:
    """Dask takes a key's text in place of its file's name, so the nodes need no disk in common with us."""
    contents = {key: Path(name).read_text() for key, name in settings.items() if isinstance(name, str)}
    mark = "-----BEGIN CERTIFICATE"
    return {
        key: text.partition(mark)[0] if key.endswith(".key") else mark + text.partition(mark)[2]
        for key, text in contents.items()
    }


def _export(key: str, value: object, *, is_csh: bool) -> str:
    """Unlike its arguments, a process's environment is hidden from other users."""
    name = "DASK_" + key.upper().replace(".", "__").replace("-", "_")
    text = shlex.quote(f'"{repr(value)[1:-1]}"' if isinstance(value, str) else repr(value))
    return f"setenv {name} {text}" if is_csh else f"export {name}={text}"


def _private_job(job_class: Any, *, names_key_files: bool) -> Any:
    class PrivateJob(job_class):  # type: ignore[misc]
        def __init__(self, *arguments: Any, security: Any = None, **options: Any) -> None:
            super().__init__(*arguments, security=security if names_key_files else None, **options)

        @contextmanager
        def job_file(self) -> Iterator[str]:
            """The script may hold the key, so only the user may read it."""
            with tempfile.NamedTemporaryFile("w", prefix="windbid-", suffix=".sh") as file:
                file.write(self.job_script())
                file.flush()
                yield file.name

    return PrivateJob
