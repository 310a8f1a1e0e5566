"""Looking for abrupt changes in a short response, before it is tracked.

A spline would need its finest knots everywhere to follow one switch, and would still blur it. So
the record is cut there instead. The suspects are the places where plain least-squares taps differ
most from one block to the next but one.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy import signal

from tapwise.core.constants import ROWS_PER_TERM, WHITENING_FLOOR
from tapwise.core.numerics.arrays import Array, batches
from tapwise.core.records.signals import Signals
from tapwise.ltv.engines.spline.model.design import Design
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.switches import Switch, find_switch


def switches_in(design: Design) -> list[Switch]:
    """The abrupt changes, on the signals' time axis. Longer blocks find smaller ones."""
    signals, found = design.signals, list[Switch]()
    block = max(ROWS_PER_TERM * design.taps, SETTINGS.envelope)
    for start, length in zip(signals.starts, signals.lengths, strict=True):
        rows = start + np.flatnonzero(design.usable[start : start + length])
        if len(rows) < SETTINGS.fewest_switch_blocks * block:
            continue
        edges, sums = _block_sums(design, rows, len(rows) // block)
        while len(sums) >= SETTINGS.fewest_switch_blocks:
            for first, last, before, after in _suspects(edges, sums):
                if not any(first <= known.middle <= last for known in found):
                    found += filter(None, [_switch_within(design, first, last, before, after)])
            merged = np.arange(0, len(sums) - 1, 2)
            edges, sums = np.append(edges[merged], edges[-1]), np.add.reduceat(sums, merged)
    return sorted(found)


def cut_at(signals: Signals, switches: list[list[Switch]]) -> Signals:
    """With each piece as a record of its own, which still knows the input before it.

    Only the `switches` whose time is sharp are cut at. An output's samples within one are left out,
    since they may belong to either piece.
    """
    switches = [[switch for switch in found if switch.is_sharp] for found in switches]
    cuts, known = (
        np.array([switch.middle for switch in chain(*switches)], int),
        signals.y.known.copy(),
    )
    for is_known, found in zip(known, switches, strict=True):
        for switch in found:
            is_known[switch.start + 1 : switch.stop] = False
    starts = np.union1d(signals.starts, cuts)
    lengths = np.union1d(signals.starts + signals.lengths, cuts) - starts
    y = replace(signals.y, values=signals.y.values * known, known=known)
    return replace(signals, y=y, starts=starts, lengths=lengths)


def _table(design: Design, at: Array) -> Array:
    """The taps' rows, a constant and the output."""
    y = design.signals.y.values[design.output, at]
    return np.column_stack([design.tap_rows(at), np.ones(len(at)), y])


def _block_sums(design: Design, rows: Array, count: int) -> tuple[Array, Array]:
    """The edges of blocks that hold equal shares of the input, and each one's Gram matrix."""
    parts = batches(len(rows), design.taps)
    energy = np.concatenate([np.linalg.norm(design.tap_rows(rows[part]), axis=1) for part in parts])
    total = np.cumsum(energy.clip(max=np.quantile(energy, 0.75) + 1e-9 * energy.max()))
    firsts = np.unique(np.searchsorted(total, np.arange(count) / count * total[-1]))
    tables = (_table(design, at) for at in np.split(rows, firsts[1:]))
    return np.append(rows[firsts], rows[-1] + 1), np.array([t.conj().T @ t for t in tables])


def _suspects(edges: Array, sums: Array) -> Iterator[tuple[int, int, Array, Array]]:
    """The first and last sample of three blocks, and the taps and level of the outer two."""
    gram = sums[:, :-1, :-1].mean(0)
    ridge = WHITENING_FLOOR * np.diag(gram.diagonal().real + 1e-12)
    taps = np.linalg.solve(sums[:, :-1, :-1] + ridge, sums[:, :-1, -1:])[..., 0]
    changes = taps[2:, :-1] - taps[:-2, :-1]
    moves = np.vecdot(changes, changes @ gram[:-1, :-1].T).real
    # One switch shows in three of the moves. The more the others scatter, the larger it must be.
    lower, median, upper = np.quantile(np.sort(moves)[:-3], [0.25, 0.5, 0.75]) + 1e-300
    least = median * np.clip(3 * upper / lower, *SETTINGS.suspect_move)
    peaks = signal.find_peaks(np.pad(moves, 1), height=least, distance=3)[0] - 1
    for peak in peaks[np.argsort(-moves[peaks])][: SETTINGS.most_suspects]:
        yield int(edges[peak]), int(edges[peak + 3]), taps[peak], taps[peak + 2]


def _switch_within(
    design: Design, first: int, last: int, before: Array, after: Array
) -> Switch | None:
    at = np.arange(first, last)
    models = np.array([np.append(-before, 1), np.append(after - before, 0)]).T
    parts = [_table(design, at[part]) @ models for part in batches(len(at), design.taps)]
    residual, change = np.concatenate(parts).T * design.usable[at]
    found = find_switch(residual, change, max(len(design.lags), SETTINGS.envelope))
    return found and found.moved(first)
