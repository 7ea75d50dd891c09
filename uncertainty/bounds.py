"""Holding values within what is physically possible, and saying so."""

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.uncertainty.factor import Limit


class Cuts:
    """Cuts values to their limits, and counts them for one note a limit."""

    def __init__(self) -> None:
        self._counts: dict[tuple[str, Limit], Floats] = {}

    def apply(self, series: str, values: Floats, limit: Limit | None) -> Floats:
        """The values within the limit. What was cut is counted."""
        if limit is None:
            return values
        counts = self._counts.setdefault((series, limit), np.zeros(3))
        counts += [(values < limit.lower).sum(), (values > limit.upper).sum(), values.size]
        return values.clip(limit.lower, limit.upper)

    def notes(self, kind: str) -> list[str]:
        """A warning for each limit that cut something. `kind` is generated or measured."""
        notes = []
        for (series, limit), (below, above, total) in self._counts.items():
            parts = [f"{above:,.0f} cut to {limit.upper:g} (`{limit.key}`)"] if above else []
            parts += [f"{below:,.0f} raised to {limit.lower:g}"] if below else []
            if parts:
                notes.append(f"`{series}`: of {total:,.0f} {kind} values, {' and '.join(parts)}")
        return notes


def refuse_wrong_unit(values: Floats, limit: Limit | None, where: str, column: str) -> None:
    """A few values beyond a limit are noise; most of them are the wrong unit or the wrong plant."""
    # Calm hours are zero in any unit.
    telling = values[~np.isnan(values) & (values != 0)]
    if limit is None or not len(telling):
        return
    if (share := np.mean(telling > limit.upper)) > 0.5:
        message = (
            f"{share:.0%} of `{column}` is above the capacity, `{limit.key}` = {limit.upper:g}, reaching "
            f"{telling.max():g}. Set `scale`: 0.001 if it is in kW, or your share if it is a larger area's"
        )
        raise InputError(Fault(where, message))
    # An idle turbine draws a little power, so only a long history of negative values shows a wrong sign.
    if telling.max() < limit.lower and len(telling) > 100:
        message = (
            f"`{column}` is below {limit.lower:g}, the least that `{limit.key}` allows; set `scale = -1`?"
        )
        raise InputError(Fault(where, message))
