"""Noise whose spectrum is too uneven for an autoregression, and what makes it even again.

A machine's hum is a line far above the rest of the noise. A steep filter after the noise leaves
frequencies with none at all. In both cases the likelihood trusts the weakest frequencies far too
much, and the fit grows false modes or finds no response.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, optimize, signal

from tapwise.core.checks.inspection import Inspection
from tapwise.core.constants import EXCERPT_ROWS, SPECTRUM_ROWS
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array, energy
from tapwise.core.records.signals import Records, signature

FEWEST_CYCLES = 20
NEIGHBOURS = 16  # frequency bins on each side of a line
LINE_RATIO = 50.0  # of its power to theirs
PURITY = 0.9  # the share of a line's power that one sinusoid explains, and a resonance's does not
MOST_TONES = 4
LASTING_SHARE = 0.1  # of the record
CLIFF = 1e6  # between the noise's strong and weak frequencies. A drift spans under 1e3 of them.
LOWEST_FREQUENCY = 0.02  # cycles per sample
FLOOR = 0.01  # of the residual's deviation
TONE = FindingType(
    "steady-tone",
    "note",
    "{channel!r} has a steady tone at {frequency:.5g} {unit}, of amplitude {amplitude:.3g}, that "
    "the input does not explain. It was removed, and is neither in the noise nor in predictions.",
)
FILTERED_NOISE = FindingType(
    "noise-filtered",
    "note",
    "The noise of {channel!r} is nearly absent at some frequencies, as after a steep filter. White "
    "noise of {size:.2g} was added, so that those frequencies do not decide the fit.",
)


def evened(
    outputs: Records, inspections: list[Inspection], rate: float | None, has_failed: bool
) -> tuple[Records, list[Finding]]:
    """The `outputs` with an even noise, and a note on each change. No note means no change.

    Added noise costs precision, so it is the cure only for a fit that `has_failed`.
    """
    table, notes = np.concatenate(outputs.arrays), []
    for seen in inspections:
        signals, scale = seen.signals, seen.signals.y.scale[seen.output]
        if signals.is_complex or seen.is_exact or seen.rows.sum() < 2 * SPECTRUM_ROWS:
            continue
        # The fit may have a false mode at a tone, whose endless ringing would bias its estimate.
        endless = seen.taps * (np.arange(seen.taps.shape[1]) > LASTING_SHARE * len(seen.rows))
        left = seen.measured - seen.predicted + seen.through(signals.u.values, endless)
        left = (left - left[seen.rows].mean()) * seen.rows
        for _ in range(MOST_TONES):
            if (frequency := _line(seen, left)) is None:
                break
            tone = _sinusoid(left, seen.rows, frequency)
            left = left - tone * seen.rows
            table[:, seen.output] -= scale * tone[signals.times]
            unit, amplitude = "Hz" if rate else "cycles per sample", scale * np.abs(tone).max()
            notes.append(
                TONE(seen.name, frequency=frequency * (rate or 1), unit=unit, amplitude=amplitude)
            )
        if has_failed and not notes and _has_cliff(seen.value("noise_filter")):
            size = FLOOR * scale * np.std(left[seen.rows])
            # Seeded by the record: a fixed seed may be the one that made the user's test signal.
            table[:, seen.output] += np.random.default_rng(signature(table)).normal(
                0, size, len(table)
            )
            notes.append(FILTERED_NOISE(seen.name, size=size))
    return replace(outputs, arrays=np.split(table, np.cumsum(outputs.lengths)[:-1])), notes


def _line(seen: Inspection, left: Array) -> float | None:
    """The frequency of a pure tone in the residual `left`, if the input cannot have caused one."""
    signals = seen.signals
    # A hit leaves modes that outlast the record, and a periodic input leaves harmonics.
    is_suited = seen.survey.kind == "steady" and not seen.survey.period
    if not is_suited or len(signals.lengths) > 1 or len(left) > EXCERPT_ROWS:
        return None
    window = signal.windows.hann(len(left))
    power, driven, *inputs = (
        np.abs(fft.rfft(np.vstack([left, seen.driven, signals.u.values]) * window)) ** 2
    )
    peak = FEWEST_CYCLES + int(power[FEWEST_CYCLES:-1].argmax())

    def is_line(spectrum: Array, ratio: float = LINE_RATIO) -> bool:
        return spectrum[peak] > ratio * np.median(spectrum[peak - NEIGHBOURS : peak + NEIGHBOURS])

    # A light resonance that was already ringing is strong in the driven output too.
    line = slice(peak - 2, peak + 3)
    is_driven = (
        is_line(driven, LINE_RATIO / 5) and driven[line].sum() > (1 - PURITY) * power[line].sum()
    )
    if not is_line(power) or is_driven or any(map(is_line, inputs)):
        return None
    best = optimize.minimize_scalar(
        lambda bins: energy(left - seen.rows * _sinusoid(left, seen.rows, bins / len(left))),
        bounds=(peak - 0.6, peak + 0.6),
        options={"xatol": 1e-7},
    )
    rest = left - seen.rows * _sinusoid(left, seen.rows, best.x / len(left))
    is_pure = energy(fft.rfft(rest * window)[line]) < (1 - PURITY) * power[line].sum()
    return best.x / len(left) if is_pure else None


def _sinusoid(values: Array, rows: Array, frequency: float) -> Array:
    """The one of this frequency that fits `values` best at the `rows`."""
    phase = 2 * np.pi * frequency * np.arange(len(values))
    columns = np.column_stack([np.cos(phase), np.sin(phase)])
    return columns @ np.linalg.lstsq(columns[rows], values[rows])[0]


def _has_cliff(noise_filter: Array) -> bool:
    frequency = np.linspace(LOWEST_FREQUENCY, 0.5, SPECTRUM_ROWS)
    gains = np.abs(signal.freqz(noise_filter, 1, frequency, fs=1)[1]) ** 2
    least, most = np.quantile(gains, [0.05, 0.95])  # not a tone's notch
    return bool(most > CLIFF * least)
