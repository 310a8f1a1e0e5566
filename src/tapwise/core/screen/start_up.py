"""The first samples of a radio's capture, in which its filters are still filling."""

from dataclasses import replace

import numpy as np

from tapwise.core.constants import ROWS_PER_TERM, SPECTRUM_ROWS, STOP_BAND
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array, delayed
from tapwise.core.records.signals import Records

START_UP = FindingType(
    "receiver-start-up",
    "note",
    "The output is silent for its first {rows} samples although the input is not, as while a "
    "receiver starts. They were left out.",
)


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
