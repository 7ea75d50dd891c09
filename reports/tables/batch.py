"""What the tables of sweeps and backtests share: their ending, their warnings and their points' names."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from windbid.models.archive import plain


class Varied:
    """The table of a sweep, whose points each give values to some keys."""

    varied: Sequence[Mapping[str, Any]]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each point: sweep.csv."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self.table.to_html(max_rows=60)

    @cached_property
    def keys(self) -> list[str]:
        """The dotted keys that are varied."""
        return list(dict.fromkeys(key for values in self.varied for key in values))

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The varied keys as text."""
        return pd.DataFrame(
            {key: [value_text(values.get(key)) for values in self.varied] for key in self.keys}
        )


def ending(statuses: Iterable[str]) -> str:
    """Bad input, infeasibility and missing data are answers, so they leave a run `complete`."""
    found = set(statuses)
    if "pending" in found:
        return "interrupted"
    if "failed" in found:
        return "failed"
    if found & {"time_limit", "stalled", "no_solution"}:
        return "stopped_early"
    return "infeasible" if "infeasible" in found and "optimal" not in found else "complete"


def tally(statuses: Iterable[str]) -> str:
    """Such as `3 optimal, 1 infeasible`."""
    return ", ".join(
        f"{count:,} {status.replace('_', ' ')}" for status, count in Counter(statuses).most_common()
    )


def condensed(notes: Mapping[str, Iterable[str]], noun: str) -> list[str]:
    """One line for each kind of note, from the first point or day that had it; only figures differ."""
    kinds: dict[str, dict[str, str]] = {}
    for label, texts in notes.items():
        for text in texts:
            # Figures within a name, as in wind1, tell different things apart.
            kind = re.sub(r"(?<![\w.])\d[\d.,:-]*", "#", text)
            kinds.setdefault(re.sub(r"#( #)+( and # more)?", "#", kind), {}).setdefault(label, text)
    lines = []
    for found in kinds.values():
        label, text = next(iter(found.items()))
        if len(found) == len(notes) and len(set(found.values())) == 1:
            lines.append(text)
        else:
            more = f", and the like on {len(found) - 1:,} more {noun}{'s' * (len(found) > 2)}" * (
                len(found) > 1
            )
            lines.append(f"{text} ({label}{more})")
    return lines


def value_text(value: Any) -> str:
    """A varied value, much as a case file writes it."""
    if isinstance(value, bool | list | tuple | dict):
        return json.dumps(value, default=plain, ensure_ascii=False)
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else plain(value)


def point_text(values: Mapping[str, Any]) -> str:
    """Such as `risk.weight=0.5, battery.main.power_mw=4`."""
    return ", ".join(f"{key}={value_text(value)}" for key, value in values.items())
