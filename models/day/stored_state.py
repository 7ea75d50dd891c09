"""A day's state as plain arrays with a JSON header, and back. Nothing of it is left out."""

import io
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from windbid.models import archive
from windbid.models.day.state import EnergyBid, State, Step, Trade
from windbid.models.problem import Problem


def pack_state(state: State) -> dict[str, Any]:
    """For `archive.save`. The problems that were bid on come with all their samples."""
    return vars(state) | {
        "step": state.step.name.lower(),
        "planned": [_pack_problem(x) for x in state.planned],
    }


def unpack_state(packed: Mapping[str, Any]) -> State:
    """The state that `pack_state` packed."""
    return replace(
        State(**packed),
        step=Step[packed["step"].upper()],
        trades=tuple(Trade(*row) for row in packed["trades"]),
        energy_bids=tuple(EnergyBid(*row) for row in packed["energy_bids"]),
        planned=tuple(_unpack_problem(each) for each in packed["planned"]),
    )


def _pack_problem(problem: Problem) -> dict[str, Any]:
    factors = [vars(factor) for factor in problem.tree.factors]
    return archive.pack_problem(problem) | {"factors": factors, "whole_state": pack_state(problem.state)}


def _unpack_problem(packed: Mapping[str, Any]) -> Problem:
    return replace(archive.unpack_problem(packed), state=unpack_state(packed["whole_state"]))


def state_bytes(state: State) -> bytes:
    """What `load_state` reads."""
    file = io.BytesIO()
    archive.save(file, {"state": pack_state(state)})
    return file.getvalue()


def load_state(source: Path | bytes) -> State:
    """A saved state, from a file or from its bytes."""
    content = archive.load(io.BytesIO(source) if isinstance(source, bytes) else source)
    return unpack_state(content["state"])
