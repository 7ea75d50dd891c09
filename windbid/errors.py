"""The errors that windbid raises on purpose. Every layer may import this module."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input."""

    where: str
    """The file, with its key or line."""
    message: str
    """The value received, the rule it breaks and, where there is one, the way out."""

    def __str__(self) -> str:
        return f"{self.where}: {self.message}" if self.where else self.message


class WindbidError(Exception):
    """A failure whose message is meant for the user."""

    exit_status = 1
    known_to_all_ranks = False
    """Every MPI rank is raising it, so none is left waiting."""


class InputError(WindbidError, ValueError):
    """Bad input, with every fault that was found."""

    exit_status = 2

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = tuple(dict.fromkeys(faults))

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class MissingDataError(InputError):
    """The files are sound, but do not cover the day or its history."""


class InfeasibleError(WindbidError):
    """No decisions meet all of the case's limits."""

    exit_status = 3


class NoSolutionError(WindbidError):
    """The solver stopped before it had feasible decisions."""


class AuditError(WindbidError):
    """The independent audit rejected the solver's answer."""


@contextmanager
def collecting(faults: list[Fault]) -> Iterator[None]:
    """Add an InputError's faults to the list and go on, so that the user sees all of them at once."""
    try:
        yield
    except InputError as error:
        faults.extend(error.faults)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or else all of them."""
    choices = sorted(known)
    nearest = get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean `{nearest[0]}`?"
    return f"known: {', '.join(choices)}" if choices else "there are none"
