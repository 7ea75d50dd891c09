"""Problems and decisions as plain arrays with a JSON header, for results and checkpoints. No pickle."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.models.case.loading import from_document, prepare
from windbid.models.case.overrides import with_overrides
from windbid.models.case.schema import Case, Schema, subclasses
from windbid.models.day.state import DAY_AHEAD, State, Trade
from windbid.models.keys import deciding
from windbid.models.ledger import Decisions, DecisionValues
from windbid.models.migrations import RESULT, REVISION, migrate, revision_of_result
from windbid.models.problem import Problem
from windbid.series.source import SeriesSource
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.stages import Stage

FORMAT_VERSION = 1


def resolved_document(problem: Problem) -> dict[str, Any]:
    """The case, with each column of a file replaced by its numbers."""
    numbers = {
        f"{part.label}.{item.key}": problem.over_whole_day(item.value).tolist()
        for part, item in problem.case.inputs(problem.state.auction)
        if isinstance(item.value, SeriesSource)
    }
    return with_overrides(problem.case.document(), numbers, [])


def pack_problem(problem: Problem) -> dict[str, Any]:
    """Plain data and arrays from which `unpack_problem` makes the problem again, without its files."""
    return {
        "case": resolved_document(problem),
        "schema": Schema.of(problem.case).base.__qualname__,
        "added_parts": [kind.KIND for kind in Schema.of(problem.case).added],
        "notes": problem.notes,
        "negative_periods_before": problem.negative_periods_before,
        "factors": [_packed_factor(factor, problem) for factor in problem.tree.factors],
        **_packed_state(problem.state),
    }


def _packed_state(state: State) -> dict[str, Any]:
    """Nothing for day-ahead bids from scratch, so that their fingerprints equal those of release 1.0."""
    if state.auction == DAY_AHEAD and not (state.trades or state.taken):
        return {}
    keys = ("auction", "first_period", "trades", "taken")
    return {"state": {key: getattr(state, key) for key in keys}}


def _packed_factor(factor: Factor, problem: Problem) -> dict[str, Any]:
    """Only an exclusive group needs the samples before reduction."""
    is_needed = problem.market.offer == "exclusive"
    return {key: value for key, value in vars(factor).items() if is_needed or "unreduced" not in key}


def unpack_problem(packed: Mapping[str, Any]) -> Problem:
    """The problem that `pack_problem` packed. It needs the same parts to be installed or defined."""
    factors = [Factor(**(each | {"labels": tuple(each["labels"])})) for each in packed["factors"]]
    state = State(**packed.get("state", {}))
    state = replace(state, trades=tuple(Trade(*trade) for trade in state.trades))
    problem = prepare(from_document(packed["case"], _schema(packed)), factors, packed["notes"], state)
    return replace(problem, negative_periods_before=packed.get("negative_periods_before", 0))


def _schema(packed: Mapping[str, Any]) -> Schema:
    """From classes that are installed or defined already: a file must never name what to import."""
    keys, name = set(packed["case"]) - set(packed.get("added_parts", ())), packed.get("schema")
    bases: list[type[Case]] = [Case] if name == Case.__qualname__ else [Case, *subclasses()]
    fitting = [base for base in bases if keys <= set(base.model_fields)]
    base = next((base for base in fitting if base.__qualname__ == name), fitting[0] if fitting else Case)
    schema = Schema(base).knowing(packed["case"])
    advice = "install the package that has it, or define it before the result is opened"
    if missing := [key for key in packed["case"] if key not in schema.model.model_fields]:
        raise InputError(*(Fault("", f"the result needs the part `{key}`: {advice}") for key in missing))
    return schema


def pack_decisions(decisions: Decisions) -> dict[str, Any]:
    """Each decision's stage and values, under its name."""
    return {
        name: {"stage": each.stage.name.lower(), "values": each.values} for name, each in decisions.items()
    }


def unpack_decisions(packed: Mapping[str, Any]) -> dict[str, DecisionValues]:
    """The decisions that `pack_decisions` packed."""
    return {
        name: DecisionValues(Stage[each["stage"].upper()], each["values"]) for name, each in packed.items()
    }


def unpack_solution(content: Mapping[str, Any]) -> tuple[Problem, Decisions]:
    """The problem and the decisions of a loaded solution.npz, taken through the migrations."""
    problem = unpack_problem(content["problem"])
    stored = {"problem": problem, "decisions": unpack_decisions(content["decisions"])}
    current, reason = migrate(RESULT, revision_of_result(content), problem.case, stored)
    if current is None:
        raise InputError(Fault("", f"the result must be solved again, since {reason}"))
    return current["problem"], current["decisions"]


def by_name(values: Floats, stored_names: Sequence[str], names: Sequence[str]) -> Floats | None:
    """An array whose last axis was stored under `stored_names`, in the order of `names`.

    None if the two do not name the same things.
    """
    place = {name: k for k, name in enumerate(stored_names)}
    if len(place) != values.shape[-1] or len(names) != len(place) or place.keys() != set(names):
        return None
    return values[..., [place[name] for name in names]]


def fingerprint(problem: Problem) -> str:
    """Equal for problems that have the same model, wherever their files lie."""
    digest = hashlib.sha256()
    document = deciding(resolved_document(problem))
    content = {
        key: value for key, value in document.items() if key not in ("uncertainty", "name", "currency")
    }
    factors = [(f.revealed, f.given, f.parent, f.probability, f.series) for f in problem.tree.factors]

    def rounded(value: Any) -> str:
        # Rounded, so that a fitted model's last digits may differ between machines.
        return (
            hashlib.sha256(value.astype("<f4").tobytes()).hexdigest()
            if isinstance(value, np.ndarray)
            else str(value)
        )

    digest.update(
        json.dumps(
            [content, factors, *_packed_state(problem.state).values()], default=rounded, sort_keys=True
        ).encode()
    )
    return digest.hexdigest()


def plain(value: Any) -> str:
    """JSON for what a case may hold besides: dates, times, paths, and data passed from Python."""
    return f"<{type(value).__name__} passed from Python>" if hasattr(value, "to_numpy") else str(value)


def save(file: IO[bytes], content: Mapping[str, Any]) -> None:
    """Write plain data as an .npz file: a JSON header, and each array under a name that it holds."""
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return plain(value)
        arrays[name := f"array_{len(arrays)}"] = value
        return {"__array__": name}

    header = json.dumps(
        {"format_version": FORMAT_VERSION, "revision": REVISION, **content}, default=set_aside
    )
    # As `np.savez_compressed` does, but at the quickest level, since all other ranks wait for a checkpoint.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        for name, array in {"header": np.frombuffer(header.encode(), dtype=np.uint8), **arrays}.items():
            with packed.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: Path | IO[bytes]) -> dict[str, Any]:
    """What `save` wrote. A damaged file, or one of a later format, is an InputError."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            content: dict[str, Any] = json.loads(
                arrays["header"].tobytes(),
                object_hook=lambda table: arrays[table["__array__"]] if "__array__" in table else table,
            )
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        reason = (
            error.strerror if isinstance(error, OSError) and error.strerror else "it is damaged, or not ours"
        )
        raise InputError(Fault(str(path), f"cannot be read: {reason}")) from None
    if content.get("format_version") != FORMAT_VERSION:
        message = (
            f"has format {content.get('format_version')}, and this windbid reads {FORMAT_VERSION}; upgrade it"
        )
        raise InputError(Fault(str(path), message))
    return content
