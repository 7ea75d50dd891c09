"""Times that mark the end of their period: how to tell, and where the periods then start."""

import datetime as dt
import re

import numpy as np

from windbid.series.tables.table import words
from windbid.series.times.clock_changes import Instants, to_utc
from windbid.series.times.spacing import row_lengths_s
from windbid.series.times.stamps import DAY_S, HOUR_S, Seconds, Stamps

# In English, German, the Nordic languages, Dutch, French, Spanish, Portuguese, Italian and Polish.
_TIME = (
    "time|date|stamp|hour|hr|period|interval|deliver|slot|utc|gmt|local|zeit|uhr|datum|stunde|liefer|mess|"
    "ablese|tid|dato|tijd|aika|heure|hora|fecha|data|ora|czas|mtu|isp"
)
_END = "end(?:e|es|ing|ed)?|slutt?|eind(?:e)?|loppu|paattymis|fin|fine|fim|bis|koniec"
_START = "start(?:ing)?|begin(?:n|ning)?|anfang|alku|alkamis|debut|inicio|inizio|poczatek"
_END_WORDS = "to|till?|until|tot|hasta|hourend|he|final|konca|paattyy"
_START_WORDS = "from|von|ab|fra|fran|van|desde|hb|inicial"


def _naming(stems: str, whole_words: str) -> re.Pattern[str]:
    """A stem alone, or joined to a word for time: Endzeitstempel and Intervallende, but not Kalender."""
    return re.compile(
        rf"\b(?:{stems}|{whole_words})\b|\b(?:{stems})(?:{_TIME})"
        rf"|(?:{_TIME})(?:raum|punkt|stempel|ung|y|[a-z]{{0,2}}?)s?(?:{stems})(?:\b|{_TIME})"
    )


_END_NAME = _naming(_END, _END_WORDS)
_START_NAME = _naming(_START, _START_WORDS)
_NEAR_A_CHANGE_S = 3 * HOUR_S


def names_a_start(column: str) -> bool:
    return _START_NAME.search(words(column)) is not None


def names_an_end(column: str) -> bool:
    """`von - bis` names both, and a range is read by its start."""
    name = re.sub(r"\b(converted|relative|set) to\b", "", words(column))
    return _END_NAME.search(name) is not None and not names_a_start(column)


def looks_like_ends(clock: Seconds) -> bool:
    """Whether the times run from one period past midnight to midnight, here or in another zone."""
    times = np.unique(clock)
    if len(times) < 3:
        return False
    step_s = int(row_lengths_s(times, HOUR_S)[0])
    begin, end = int(times[0]) - step_s, int(times[-1])
    if step_s < DAY_S and begin % DAY_S == end % DAY_S == 0:
        return True
    spans_days = end - begin >= DAY_S - HOUR_S and (end - begin + HOUR_S) % DAY_S <= 2 * HOUR_S
    return step_s < HOUR_S and begin % HOUR_S == end % HOUR_S == 0 and spans_days


def starts_from_ends(stamps: Stamps, zone: dt.tzinfo, lone_period_s: int, runs: Seconds | None) -> Instants:
    """An end is a true clock reading, or a label such as "hour ending 02:00" on the night without one.

    One file may do the one in spring and the other in autumn, so each clock change is judged by itself.
    """
    clock = stamps.clock
    steady = clock - np.nan_to_num(stamps.offset_s).astype(np.int64)
    ends = np.unique(steady)
    lengths_s = row_lengths_s(ends, lone_period_s)
    length_s = lengths_s[np.maximum(np.searchsorted(ends, steady) - 1, 0)]
    true = to_utc(clock, zone, stamps.offset_s, runs)
    true_starts = np.where(true.skipped, true.utc, true.utc - length_s)
    label = to_utc(clock - length_s, zone, stamps.offset_s, runs)
    differs = (true_starts != label.utc) | true.unpaired | label.unpaired
    # Periods longer than the hour that is skipped or repeated follow the clock.
    is_label = differs & (length_s > HOUR_S)
    times = np.unique(clock[differs & ~is_label])
    for change in np.split(times, np.flatnonzero(np.diff(times) > DAY_S) + 1) if len(times) else []:
        near = (clock >= change[0] - _NEAR_A_CHANGE_S) & (clock <= change[-1] + _NEAR_A_CHANGE_S)
        if _fit(label.utc[near & ~label.skipped]) > _fit(true_starts[near & ~true.skipped]):
            is_label |= near
    return Instants(
        np.where(is_label, label.utc, true_starts),
        np.where(is_label, label.skipped, true.skipped),
        np.where(is_label, label.unpaired, true.unpaired),
        true.is_shuffled,
    )


def _fit(starts: Seconds) -> tuple[int, int]:
    """A reading is better if it gives more rows a time of their own, and then if it leaves fewer gaps."""
    return len(np.unique(starts)), -int(np.ptp(starts)) if len(starts) else 0
