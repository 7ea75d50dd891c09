"""Which of a run's notes need action, and which only record routine work on the data."""

import logging
import re

# Notes are stored in results and checkpoints as plain text, so their wording is all there is to go by.
_ROUTINE = re.compile(
    r"of [\d,]+ generated values, "
    r"|surplus prices were lowered to the shortfall price"
    r"|periods filled by interpolation in short gaps"
    r"|rounded probabilities sum to"
    r"|^alone, each has "
    r"|^for speed, "
    r"|^the curve stands in "
    r"|^a safer offer takes "
    r"|^the plan starts with period "
    r"|^the example's data is synthetic"
    r"|^at an error of \d+%, "
)


def is_routine(note: str) -> bool:
    return bool(_ROUTINE.search(note))


def log_note(log: logging.Logger, note: str) -> None:
    if is_routine(note):
        log.info("note: %s", note)
    else:
        log.warning(note)
