"""Leaving out the bad samples that no fitted response is needed to see.

This comes before the records are lined up, since one spike can pass for the whole test.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tapwise.core.constants import (
    RARE_SHARE,
    ROWS_PER_TERM,
    SPECTRUM_ROWS,
    STOP_BAND,
)
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array, delayed
from tapwise.core.records import gaps
from tapwise.core.records.signals import Paired, Records, of_lengths
from tapwise.core.screen import outliers
from tapwise.core.screen.arx import arx_verdict
from tapwise.core.screen.felt_input import felt_input, filled_if_frequent
from tapwise.core.screen.repeats import stale_readings

SIZE_CLASSES, CLASS_RATIO = 3, 3.0
MOST_ROWS_NAMED = 6
NO_READING = FindingType(
    "no-reading-code",
    "warning",
    "The {role} {channel!r} has a logger's code for no reading ({reading:g}) at {rows}.",
    "It was left out; mark such values as gaps (NaN).",
)
INPUT_SPIKE = FindingType(
    "input-spike",
    "warning",
    "The input {channel!r} has a spike that the output does not follow at {rows}.",
    "It was left out; check the sensor.",
)
STALE_READINGS = FindingType(
    "readings-repeat",
    "note",
    "The output {channel!r} only repeats a value at {rows}, as a frozen, muted or slowly read "
    "sensor does. These were taken as gaps.",
)
GAPS_FILLED = FindingType(
    "input-gaps-filled",
    "note",
    "The input {channel!r} has so many gaps that each was filled with what its neighbours predict. "
    "The rest of those samples counts as noise in the output.",
)
INPUT_DENOISED = FindingType(
    "input-denoised",
    "note",
    "The input's small movements are its sensor's noise, and were smoothed away.",
)
START_UP = FindingType(
    "receiver-start-up",
    "note",
    "The output is silent for its first {rows} samples although the input is not, as while a "
    "receiver starts. They were left out.",
)


def _end_to_end(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


class Tables:
    """The records end to end, as `u` and `y` (time, channel). `findings` say what was left out.

    The two may be the user's own arrays, so they are replaced and never written to.
    """

    def __init__(self, inputs: Records, outputs: Records) -> None:
        self.inputs, self.outputs = inputs, outputs
        self._starts = np.cumsum([0, *inputs.lengths])
        self.u, self.y = _end_to_end(inputs.arrays), _end_to_end(outputs.arrays)
        self.findings: list[Finding] = []

    def as_records(self, u: Array, y: Array) -> tuple[Records, Records]:
        return (
            replace(self.inputs, arrays=np.split(u, self._starts[1:-1])),
            replace(self.outputs, arrays=np.split(y, self._starts[1:-1])),
        )

    def by_channel(self, table: Array, find: Callable[[Array], Array]) -> Array:
        """`find` on each channel of each record."""
        records = np.split(table, self._starts[1:-1])
        found = [list(map(find, record.T)) for record in records]
        return _end_to_end(
            [np.column_stack(each) if each[1:] else each[0][:, None] for each in found]
        )

    def report(self, kind: FindingType, mask: Array, records: Records, **fields: Any) -> None:
        for name, rows in zip(records.names, map(np.flatnonzero, mask.T), strict=True):
            if not len(rows):
                continue
            numbers = np.searchsorted(self._starts, rows[:MOST_ROWS_NAMED], "right")
            within = rows[:MOST_ROWS_NAMED] - self._starts[numbers - 1] + 1
            where = "{} of record {}" if len(records.arrays) > 1 else "{}"
            more = f" and {len(rows) - len(within):,} more" if len(rows) > len(within) else ""
            listed = ", ".join(map(where.format, within, numbers)) + more
            fields["rows"] = f"{'rows' if len(rows) > 1 else 'row'} {listed} (counting from 1)"
            first = {"first_row": within[0], "record": numbers[0]}
            self.findings.append(kind(name, count=len(rows), **first, **fields))

    def input_spikes(self, is_better: Callable[[Array, Array], bool | None]) -> Array:
        """The input's spikes (time, channel), given whether an input `is_better` in a second form.

        The largest are judged first, since those decide a fit.
        """
        suspects = self.by_channel(self.u, lambda channel: outliers.far_values(channel, local=True))
        spurious, u = np.zeros_like(suspects), self.u
        if not suspects.any():
            return spurious
        smoothed = gaps.interpolated(u, suspects)
        sizes = np.where(suspects, np.abs(u - smoothed), 0)
        sizes /= np.nanstd(smoothed, axis=0).clip(min=1e-300)
        for _ in range(SIZE_CLASSES):
            tried = ~spurious & (sizes > sizes[~spurious].max() / CLASS_RATIO)
            without = np.where(tried, smoothed, u)
            if not tried.any() or outliers.is_the_test(without, tried) or not is_better(u, without):
                break
            spurious, u = spurious | tried, without
        return spurious

    def drop_from_input(self, spikes: Array) -> None:
        self.u = self.by_channel(np.where(spikes, np.nan, self.u), gaps.bridged)
        self.report(INPUT_SPIKE, spikes, self.inputs)

    def denoised_input(self) -> Array | None:
        """The input without its sensor's noise between hits or steps; None if it has none."""
        if np.iscomplexobj(self.u):
            return None
        u = self.by_channel(self.u, outliers.denoise_between_events)
        return None if np.array_equal(u, self.u, equal_nan=True) else u

    def arx_verdict(self, u: Array, other_u: Array) -> bool | None:
        """With a gap at the start of each record, so that none reaches into the next."""
        is_start = np.isin(np.arange(len(u)), self._starts[1:-1])[:, None]
        return arx_verdict(
            u, other_u, np.where(is_start, np.nan, self.y) if is_start.any() else self.y
        )


def cleaned(paired: Paired, input_noise: Array) -> Paired:
    """Without loggers' codes and stale readings, and without what the plant never felt.

    `input_noise` is the deviation of each input's sensor, as the user stated it.
    """
    lengths = list(map(max, paired.inputs.lengths, paired.outputs.lengths))
    tables = Tables(of_lengths(paired.inputs, lengths), of_lengths(paired.outputs, lengths))
    _drop_sentinels(tables)
    _drop_stale_readings(tables)
    is_noisy = np.ones(len(input_noise), bool)
    if not np.isnan(tables.u).all(0).any():
        if (spikes := tables.input_spikes(tables.arx_verdict)).any():
            tables.drop_from_input(spikes)
        if (u := tables.denoised_input()) is not None:
            verdict = tables.arx_verdict(tables.u, u)
            if verdict or (verdict is None and _is_nearly_white(tables.u - u)):
                is_noisy, tables.u = np.nansum(np.abs(tables.u - u), axis=0) == 0, u
                tables.findings.append(INPUT_DENOISED())
    _fill_frequent_gaps(tables)
    for source in np.flatnonzero(input_noise * is_noisy):
        felt = partial(felt_input, noise=input_noise[source], name=paired.inputs.names[source])
        tables.u = tables.u.copy()
        tables.u[:, [source]] = tables.by_channel(tables.u[:, [source]], felt)
    inputs, outputs = tables.as_records(tables.u, tables.y)
    return paired._replace(
        inputs=of_lengths(inputs, paired.inputs.lengths),
        outputs=of_lengths(outputs, paired.outputs.lengths),
        findings=(*paired.findings, *tables.findings),
    )


def _is_nearly_white(table: Array) -> bool:
    """Such movements are likely a sensor's. If the plant did feel them, they only add noise."""
    return bool(np.all(np.nansum(np.diff(table, axis=0) ** 2, 0) >= np.nansum(table**2, 0)))


def _drop_sentinels(tables: Tables) -> None:
    masks = [gaps.sentinels(tables.u), gaps.sentinels(tables.y)]
    # A logger's other codes show themselves by standing in an input and an output at once.
    same = tables.u[:, :1] == tables.y[:, :1]
    if 0 < same.sum() < RARE_SHARE * len(same):
        same &= tables.by_channel(tables.u[:, :1], outliers.far_values)
        masks = [
            mask | same & (table == tables.u[:, :1])
            for mask, table in zip(masks, (tables.u, tables.y), strict=True)
        ]
    sides = {"input": tables.inputs, "output": tables.outputs}
    for table, mask, role in zip((tables.u, tables.y), masks, sides, strict=True):
        if mask.any():
            tables.report(NO_READING, mask, sides[role], role=role, reading=table[mask][0].real)
    tables.u, tables.y = (
        np.where(mask, np.nan, table) if mask.any() else table
        for table, mask in zip((tables.u, tables.y), masks, strict=True)
    )


def _drop_stale_readings(tables: Tables) -> None:
    stale = np.column_stack([stale_readings(y, tables.u) for y in tables.y.T])
    if stale.any():
        tables.report(STALE_READINGS, stale, tables.outputs)
        tables.y = np.where(stale, np.nan, tables.y)


def _fill_frequent_gaps(tables: Tables) -> None:
    """Elsewhere a fit uses the stretches between an input's gaps, but these are too short."""
    for source, name in enumerate(tables.inputs.names):
        if (filled := filled_if_frequent(tables.u[:, source])) is not None:
            tables.u = tables.u.copy()
            tables.u[:, source] = filled
            tables.findings.append(GAPS_FILLED(name))


def without_start_up(
    inputs: Records, outputs: Records, delay: int
) -> tuple[Records, list[Finding]]:
    """The outputs, for records of equal length whose response peaks at this `delay`."""
    counts = [_silent_rows(u, y, delay) for u, y in zip(inputs.arrays, outputs.arrays, strict=True)]
    if not any(counts):
        return outputs, []
    arrays = [y.copy() for y in outputs.arrays]
    for y, count in zip(arrays, counts, strict=True):
        y[:count] = np.nan
    return replace(outputs, arrays=arrays), [START_UP(rows=max(counts))]


def _silent_rows(u: Array, y: Array, delay: int) -> int:
    """With the few in which the output rises; or 0."""
    heard = np.nansum(np.abs(y[: 2 * SPECTRUM_ROWS]) ** 2, axis=1)
    sent = delayed(np.nansum(np.abs(u) ** 2, axis=1), delay)[: len(heard)]
    count = int(np.argmax(heard > 10 * STOP_BAND * heard.mean()))
    if not ROWS_PER_TERM <= count <= SPECTRUM_ROWS:
        return 0
    early = slice(count * 3 // 4)
    is_abrupt = heard[early].mean() < STOP_BAND * heard[count : 2 * count].mean()
    return (count + count // 4) * bool(is_abrupt and sent[early].mean() > sent.mean() / 4)
