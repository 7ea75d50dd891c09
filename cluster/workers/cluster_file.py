"""The file that describes a sweep's Slurm or PBS jobs."""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from windbid.errors import Fault, InputError, suggestion
from windbid.models.case.loading import read_toml
from windbid.models.case.schema_faults import schema_faults
from windbid.schema import Strict

_Count = Annotated[int, Field(strict=True, ge=1)]
_Text = Annotated[str, Field(strict=True, min_length=1)]
_CLUSTER_KEYS = {"interface", "protocol", "shared_temp_directory"}
_SET_BY_WINDBID = {
    "self",
    "scheduler",
    "name",
    "security",
    "processes",
    "config_name",
    "kwargs",
    "base_class_kwargs",
}


class _Keys(Strict):
    """Those that are checked here. The file's other keys go to dask-jobqueue as they are."""

    kind: Literal["slurm", "pbs"]
    jobs: _Count = 1
    cores: _Count
    memory: _Text
    walltime: _Text | None = None
    job_script_prologue: list[str] | None = None
    job_extra_directives: list[str] | None = None
    job_directives_skip: list[str] | None = None
    worker_extra_args: list[str] | None = None
    scheduler_options: dict[str, Any] | None = None


@dataclass(frozen=True)
class ClusterFile:
    """A checked cluster file: its batch system, and the most jobs to run at once."""

    path: Path
    kind: str
    jobs: int
    options: dict[str, Any]
    """The arguments of dask-jobqueue's cluster."""


def read_cluster_file(path: Path) -> ClusterFile:
    """Read and check it, raising an InputError with every fault."""
    from dask.utils import parse_bytes

    document = read_toml(path, "; `windbid example cluster DIR` writes files to start from")
    checked = {key: value for key, value in document.items() if key in _Keys.model_fields}
    faults: list[Fault] = []
    try:
        _Keys.model_validate(checked)
    except ValidationError as error:
        faults.extend(schema_faults(error, _Keys, checked))
    if isinstance(memory := document.get("memory"), str):
        try:
            if parse_bytes(memory) < 10**8:
                faults.append(Fault("memory", f'`{memory}` is too little for a job; write it like "4 GB"'))
        except ValueError:
            faults.append(Fault("memory", f'is `{memory}`, but must be a size such as "4 GB"'))
    known = _known_keys(document.get("kind"))
    for key in document:
        if key == "processes":
            faults.append(Fault(key, "cannot be set: a job runs one worker on each of its `cores`"))
        elif key not in known:
            faults.append(Fault(key, f"unknown key; {suggestion(key, known)}"))
    if faults:
        raise InputError(*(Fault(f"{path}: {fault.where}", fault.message) for fault in faults))
    return ClusterFile(path, document.pop("kind"), document.pop("jobs", 1), document)


def cluster_classes() -> dict[str, Any]:
    """dask-jobqueue's class for each `kind`. Only this function may import that package."""
    from unittest.mock import patch

    # On import it sets a Ctrl-C handler that exits with status 0, which would replace the run's orderly stop.
    with patch("signal.signal"):
        from dask_jobqueue import PBSCluster, SLURMCluster

    return {"slurm": SLURMCluster, "pbs": PBSCluster}


def _known_keys(kind: object) -> set[str]:
    clusters = [
        each for name, each in cluster_classes().items() if name == kind
    ] or cluster_classes().values()
    jobs = [job for cluster in clusters for job in cluster.job_cls.__mro__[:2]]
    names = {name for job in jobs for name in inspect.signature(job.__init__).parameters}
    return (names | _CLUSTER_KEYS | set(_Keys.model_fields)) - _SET_BY_WINDBID
