"""The master's cuts and best point as a checkpoint holds them: by name, in MW and in money."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from windbid.arrays import Floats, Indices
from windbid.models.archive import by_name
from windbid.runners.benders.master import MasterModel
from windbid.runners.benders.partition import Partition
from windbid.runners.solvers.cuts import Cuts
from windbid.uncertainty.stages import Stage

_STAGES = (Stage.GATE, Stage.INTRADAY)


def pack_state(model: MasterModel, split: Partition, centre: Floats, which_cuts: Indices) -> dict[str, Any]:
    """The best early decisions, and these of the model's cuts."""
    (matrix, upper), groups = model.in_early_columns(which_cuts)
    scale, money = model.program.scale[model.early], model.program.money_scale
    return {
        "names": [model.program.stage_names(stage) for stage in _STAGES],
        "centre": centre * scale,
        "group_starts": _group_starts(split),
        "cut_groups": groups,
        "cut_limits": upper * money,
        "cut_starts": matrix.indptr,
        "cut_columns": matrix.indices,
        "cut_slopes": matrix.data * money / scale[matrix.indices],
    }


def unpack_state(model: MasterModel, split: Partition, state: Mapping[str, Any]) -> Floats | None:
    """Give the model the stored cuts, and return the stored point. None if they are for other variables."""
    if (stored := _stored_places(model, state["names"], len(state["centre"]))) is None:
        return None
    scale, money = model.program.scale[model.early], model.program.money_scale
    if np.array_equal(state["group_starts"], _group_starts(split)):
        columns = np.argsort(stored)[state["cut_columns"]]
        entries = state["cut_slopes"] * scale[columns] / money, columns, state["cut_starts"]
        matrix = sparse.csr_array(entries, (len(state["cut_groups"]), model.count))
        model.add(Cuts(matrix, state["cut_limits"] / money), state["cut_groups"])
    return np.asarray(state["centre"][stored] / scale)


def _stored_places(model: MasterModel, names: list[list[str]], count: int) -> Indices | None:
    """Where the checkpoint has each of today's early columns."""
    gate, intraday = (
        by_name(np.arange(len(own), dtype=float), own, model.program.stage_names(stage))
        for own, stage in zip(names, _STAGES, strict=True)
    )
    if gate is None or intraday is None or count != model.count:
        return None
    nodes = np.arange(len(gate), count, max(len(intraday), 1))
    return np.append(gate, nodes[:, None] + intraday).astype(np.intp)


def _group_starts(split: Partition) -> Indices:
    return np.array([split.bundles[k][0] for k in np.unique(split.group, return_index=True)[1]])
