"""Rows that every feasible point meets, found where a relaxed point breaks them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from windbid.arrays import Floats, Indices, Mask
from windbid.runners.solvers.answer import TOLERANCE
from windbid.runners.solvers.matrix import Program

# In periods at full power: a window's cut that is broken by less is not worth its row.
_WORTHWHILE = 2e-3
# The share of the cost by which the tangents may still fall short of their squares.
_SQUARE_TOLERANCE = 1e-7


class Cuts(NamedTuple):
    """matrix · x ≤ upper."""

    matrix: sparse.csr_array
    upper: Floats


def stacked(parts: Sequence[Cuts]) -> Cuts:
    """One or more sets of cuts as one."""
    matrix = sparse.vstack([each.matrix for each in parts], format="csr")
    return Cuts(matrix, np.concatenate([each.upper for each in parts]))


def _cuts(program: Program, columns: Indices, coefficients: Floats, upper: Floats) -> Cuts:
    starts = np.arange(len(upper) + 1) * columns.shape[1]
    matrix = sparse.csr_array(
        (coefficients.ravel(), columns.ravel(), starts), (len(upper), len(program.cost))
    )
    matrix.eliminate_zeros()
    return Cuts(matrix, upper)


def square_shortfall(program: Program, x: Floats) -> Floats:
    """For each square, the most by which its column, being too low, makes x seem cheaper than it is."""
    base, square = program.squares.T
    shortfall: Floats = (
        program.square_leverage * program.cost[square] * np.maximum(x[base] ** 2 - x[square], 0)
    )
    return shortfall


def tangents(program: Program, which: Mask, points: Floats) -> Cuts:
    """Under these squares, each at its point."""
    points = points[which]
    return _cuts(
        program, program.squares[which], np.column_stack([2 * points, -np.ones(len(points))]), points**2
    )


def short_tangents(program: Program, x: Floats, cost: float) -> Cuts | None:
    """Tangents at x for the squares that it understates, or None if that hardly changes its cost."""
    if not len(program.squares):
        return None
    shortfall, allowed = square_shortfall(program, x), _SQUARE_TOLERANCE * (10 + abs(cost))
    base, square = program.squares.T
    # A cut that is broken by less than HiGHS's tolerance would be added for ever.
    short = (shortfall > 0.1 * allowed / len(base)) & (x[base] ** 2 - x[square] > TOLERANCE)
    return tangents(program, short, x[base]) if shortfall.sum() > allowed and short.any() else None


def one_mode(program: Program, which: Mask) -> list[Cuts]:
    """What these exclusions imply within a period, beyond the relaxation.

    The shares of full power that go to charging and to discharging add up to at most 1. Also, a store that
    discharges must have held that energy before, and one that charges must have had the room.
    """
    pairs = program.exclusions[which, :2]
    found = [_cuts(program, pairs, 1 / program.upper[pairs], np.ones(len(pairs)))]
    for store in program.stores:
        if (storage := store.storage) is None:
            continue
        names = (store.first, store.second, storage.level)
        charge, discharge, level = (program.columns[name].index for name in names)
        cells = np.isin(charge, pairs[:, 0]) & (level >= 0)
        ones, unit_mw = np.ones((cells.sum(), 1)), program.scale[level[cells]]
        for power, coefficients, limit_mwh in (
            (discharge, [1, storage.drain_hours], storage.highest_mwh),
            (charge, [-1, storage.gain_hours], storage.leak_mwh - storage.lowest_mwh),
        ):
            columns = np.column_stack([level[cells], power[cells]])
            found.append(_cuts(program, columns, ones * coefficients, limit_mwh / unit_mw))
    return found


def whole_periods(program: Program, x: Floats) -> list[Cuts]:
    """A store that cycles to waste energy discharges in a whole number of a window's periods.

    With C and D in periods at full power, gain × C − drain × D is at most the store's room. If that and
    C + D = n meet at D between K and K + 1, either D ≤ K or C ≤ n − K − 1, and the cut is the line through
    those two corners. Each node gets the cut of the window that it breaks most.
    """
    found = []
    for store in program.stores:
        charge, discharge = program.columns[store.first].index, program.columns[store.second].index
        usable = np.minimum(charge, discharge).min(axis=0) >= 0
        power = program.upper[np.concatenate([charge[:, usable], discharge[:, usable]])].max(initial=0.0)
        if store.storage is None or not power:
            continue
        full_mw = power * program.scale[charge[0, usable][0]]
        gain, drain = store.storage.gain_hours * full_mw, store.storage.drain_hours * full_mw
        charged, drawn = (
            np.cumsum(np.pad(x[c] * usable / power, ((0, 0), (1, 0))), axis=1) for c in (charge, discharge)
        )
        nodes = np.arange(len(charge))
        worst = np.zeros((5, len(nodes)))
        for length in range(2, len(usable) + 1):
            room = store.storage.highest_mwh - store.storage.lowest_mwh + length * store.storage.leak_mwh
            whole = np.floor((gain * length - room) / (gain + drain))
            most = (room + drain * whole) / gain
            slope = most - (length - whole - 1)
            if whole < 0 or not 0 < slope < 1:
                continue
            excess = (
                charged[:, length:] - charged[:, :-length] + slope * (drawn[:, length:] - drawn[:, :-length])
            )
            excess -= most + slope * whole
            broken = np.convolve(~usable, np.ones(length), "valid") > 0
            start = np.where(broken, -np.inf, excess).argmax(axis=1)
            here = np.broadcast_arrays(
                excess[nodes, start] * ~broken[start], start, length, slope, most + slope * whole
            )
            worst = np.where(here[0] > worst[0], here, worst)
        chosen = worst[0] > _WORTHWHILE
        _, starts, lengths, slopes, limits = worst[:, chosen, None]
        inside = (starts <= np.arange(len(usable))) & (np.arange(len(usable)) < starts + lengths)
        if chosen.any():
            columns = np.maximum(np.hstack([charge[chosen], discharge[chosen]]), 0)
            found.append(_cuts(program, columns, np.hstack([inside, slopes * inside]) / power, limits[:, 0]))
    return found
