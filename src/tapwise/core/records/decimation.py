"""Records at a lower sample rate.

Each new sample is the mean of a block. A sharper filter would ring ahead of a step, which reads as
a response before its cause. Block means keep a step's timing, the gain, and white noise white.
"""

from dataclasses import replace

import numpy as np
from scipy import signal

from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.gaps import sentinels
from tapwise.core.records.signals import Paired, Records
from tapwise.errors import TapwiseError

FEWEST_BLOCKS = 16
FOLDED_SHARE, PEAK_RATIO = 0.1, 10.0
ALIASED_PEAK = FindingType(
    "aliased-peak",
    "warning",
    "{channel!r} has a peak above the new Nyquist frequency, which decimating by {factor} folds "
    "to a false one.",
    "Use a smaller factor.",
)
NO_READING = FindingType(
    "no-reading-code",
    "warning",
    "{channel!r} has a logger's code for no reading in {count} of its rows, first in row "
    "{first_row}.",
    "It was left out; mark such values as gaps.",
)


def decimated(paired: Paired, factor: int) -> Paired:
    if factor == 1:
        return paired
    if (shortest := min(paired.inputs.lengths + paired.outputs.lengths)) // factor < FEWEST_BLOCKS:
        raise TapwiseError(
            f"Decimating {shortest} samples by {factor} leaves too few. Use a smaller factor."
        )
    findings = list(paired.findings)
    sides = [_without_sentinels(side, findings) for side in (paired.inputs, paired.outputs)]
    for table in sides[1].arrays:
        for name, values in zip(paired.outputs.names, table.T, strict=True):
            if _would_fold(values[~np.isnan(values)], factor):
                findings.append(ALIASED_PEAK(name, factor=factor))
    inputs, outputs = (
        replace(side, arrays=[_block_means(table, factor) for table in side.arrays])
        for side in sides
    )
    rate = paired.sample_rate and paired.sample_rate / factor
    return Paired(inputs, outputs, rate, tuple(findings), paired.time_unit)


def _without_sentinels(records: Records, findings: list[Finding]) -> Records:
    """Averaging would hide a logger's codes from the screening. This adds to `findings`."""
    tables = []
    for table in records.arrays:
        codes = sentinels(table)
        for name, rows in zip(records.names, map(np.flatnonzero, codes.T), strict=True):
            if len(rows):
                findings.append(NO_READING(name, count=len(rows), first_row=rows[0] + 1))
        tables.append(np.where(codes, np.nan, table))
    return replace(records, arrays=tables)


def _block_means(table: Array, factor: int) -> Array:
    """Gaps are left out of a mean, and a block that is mostly gaps is a gap."""
    blocks = table[: len(table) // factor * factor].reshape(-1, factor, table.shape[1])
    counts = np.sum(~np.isnan(blocks), axis=1)
    return np.where(2 * counts > factor, np.nansum(blocks, axis=1) / counts.clip(min=1), np.nan)


def _would_fold(values: Array, factor: int) -> bool:
    """Whether peaks above the new Nyquist frequency hold a good share of the power."""
    if len(values) < FEWEST_BLOCKS * factor:
        return False
    frequency, power = signal.welch(values, nperseg=len(values) // 4, return_onesided=False)
    kept = np.abs(frequency) <= 0.5 / factor
    peaks = ~kept & (power > PEAK_RATIO * np.median(power[~kept])) & (power > power[kept].mean())
    return bool(power[peaks].sum() > FOLDED_SHARE * power.sum())
