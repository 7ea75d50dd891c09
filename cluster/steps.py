"""One keyed, checkpointed map, for a sweep's points, a backtest's days and chains of days.

A *step* is one call of a function on a case. A *chain* is a generator that yields steps and is sent their
outcomes, so a step can start where the one before it ended. Chains run side by side:

    def chain():
        record = yield Step(POINT, case, solve_point, options)
        return record

    [record] = run_chains([chain()], pool, "points", total=1)
"""

from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from windbid.cluster.checkpoint import Checkpoint
from windbid.cluster.workers.packing import PackedCase, Packer
from windbid.cluster.workers.pool import Pool
from windbid.cluster.workers.progress import showing_progress
from windbid.cluster.workers.tasks import Task, run_tasks
from windbid.errors import InputError, WindbidError
from windbid.models.case.schema import Case
from windbid.models.former_keys import key_of_release_1_0
from windbid.models.keys import changed_fields, work_key
from windbid.runners.solution import Failure, SolveOptions
from windbid.runners.stopping import Deadline

Value = TypeVar("Value")
Chain: TypeAlias = Generator["Step", Any, Value]

PENDING = Failure("pending", "the run was stopped first")
"""The outcome of every step that the deadline cut off."""

# These may be the machine's fault, so the next run tries them again.
_NOT_STORED = ("failed", "no_solution", "invalid", "pending")


@dataclass(frozen=True, eq=False)
class Shared:
    """What several steps need, such as their scenarios. `function(case)` is called once for each key."""

    function: Callable[[Case], Any]
    key: Callable[[Case, Mapping[str, Any]], str]
    """From a step's case, and its document with the files named by their content."""


@dataclass(frozen=True, eq=False)
class Step:
    """`function(case, options, *arguments)`, followed by the shared value if there is one.

    Its outcome is what the function returns, or a `Failure`.
    """

    kind: str | None
    """As `migrations` names it. Such a step returns a record of plain data with a `status`, and is stored.
    Without a kind, it may return anything, and is always run."""
    case: Case
    function: Callable[..., Any]
    options: SolveOptions = field(default_factory=SolveOptions)
    arguments: tuple[Any, ...] = ()
    keyed_by: tuple[Any, ...] = ()
    """Plain data for whatever in the arguments decides the result."""
    shared: Shared | None = None


def run_chains(
    chains: Iterable[Chain[Value]],
    pool: Pool | None,
    noun: str,
    total: int,
    checkpoint: Checkpoint | None = None,
    deadline: Deadline | None = None,
) -> list[Value]:
    """What each chain returns, in their order. Stored steps are not run, and equal steps are run once.

    Without a pool the steps run in this process. `total` counts all their steps, for the progress shown.
    Once the deadline has passed, the outcome of every step that is left is `PENDING`.
    """
    return _Map(checkpoint or Checkpoint(), deadline or Deadline()).run(list(chains), pool, noun, total)


def as_record(outcome: Any) -> dict[str, Any]:
    """A stored step's outcome, with a failure as its `status` and `reason`."""
    return dict(vars(outcome) if isinstance(outcome, Failure) else outcome)


class _Map:
    def __init__(self, checkpoint: Checkpoint, deadline: Deadline) -> None:
        self._checkpoint, self._deadline, self._packer = checkpoint, deadline, Packer()
        self._steps: dict[str, Step] = {}
        self._tasks: dict[str, Task] = {}
        self._shared: dict[str, Task] = {}
        self._waiting: dict[str, list[Chain[Any]]] = {}
        self._returned: dict[Chain[Any], Any] = {}
        self._answered = 0

    def run(self, chains: list[Chain[Value]], pool: Pool | None, noun: str, total: int) -> list[Value]:
        for chain in chains:
            self._advance(chain, None)
        self._checkpoint.report(noun, total, is_complete=not self._tasks)
        left = total - self._answered
        outcomes = (
            self._run_here(noun, left)
            if pool is None
            else run_tasks(pool, self._tasks, self._packer.contents, noun, self._deadline, left)
        )
        with closing(outcomes):
            for key, outcome in outcomes:
                if self._steps.pop(key).kind and (record := as_record(outcome))["status"] not in _NOT_STORED:
                    self._checkpoint.add(key, record)
                for chain in self._waiting.pop(key):
                    self._advance(chain, outcome)
        for waiting in list(self._waiting.values()):
            for chain in waiting:
                self._advance(chain, PENDING)
        return [self._returned[chain] for chain in chains]

    def _advance(self, chain: Chain[Any], outcome: Any) -> None:
        """Send a chain its outcome, and go on until it ends or asks for a step that has to be run."""
        try:
            while (outcome := self._answer(chain.send(outcome), chain)) is not None:
                self._answered += 1
        except StopIteration as end:
            self._returned[chain] = end.value

    def _answer(self, step: Step, chain: Chain[Any]) -> Any:
        """The step's outcome if that is known. Otherwise None, and the chain waits for it."""
        try:
            packed = self._packer.pack(step.case)
        except InputError as error:
            return Failure.of(error)
        key = f"unstored-{len(self._tasks)}"
        if step.kind is not None:
            parts: tuple[Any, ...] = (
                step.kind,
                packed.document,
                changed_fields(step.options),
                *step.keyed_by,
            )
            key = work_key(*parts)
            stored = self._checkpoint.usable(key, step.kind, step.case, partial(key_of_release_1_0, *parts))
            if stored is not None:
                return stored
        if self._deadline.passed:
            return PENDING
        if key in self._waiting:
            self._answered += 1
        elif key in self._tasks:
            return Failure("failed", "the same work has failed earlier in this run")
        else:
            self._steps[key], self._tasks[key] = step, self._task(step, packed)
        self._waiting.setdefault(key, []).append(chain)
        return None

    def _task(self, step: Step, packed: PackedCase) -> Task:
        needs = None
        if step.shared is not None:
            key = step.shared.key(step.case, packed.document)
            make = step.shared.function
            needs = self._shared.setdefault(key, Task(_call, packed, (make,), name=make.__name__))
        arguments = (step.function, step.options, *step.arguments)
        return Task(_call, packed, arguments, needs, getattr(step.function, "__name__", "step"))

    def _run_here(self, noun: str, total: int) -> Generator[tuple[str, Any], None, None]:
        if not self._steps:
            return
        with showing_progress(noun, total) as advance:
            while self._steps and not self._deadline.passed:
                key, step = next(iter(self._steps.items()))
                try:
                    shared = [step.shared.function(step.case)] if step.shared else []
                    outcome = step.function(step.case, step.options, *step.arguments, *shared)
                except WindbidError as error:
                    outcome = Failure.of(error)
                yield key, outcome
                advance()


def _call(packed: PackedCase, folder: Path, function: Callable[..., Any], *arguments: Any) -> Any:
    """On a worker. Warnings name the user's files, and not the worker's copies."""
    if arguments and isinstance(arguments[-1], Failure):
        return arguments[-1]
    outcome = function(packed.open(folder), *arguments)
    if isinstance(outcome, dict) and "warnings" in outcome:
        outcome["warnings"] = [packed.in_users_words(note, folder) for note in outcome["warnings"]]
    return outcome
