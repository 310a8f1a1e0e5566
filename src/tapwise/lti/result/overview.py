"""The record in brief, stored so that a result can be drawn beside the data that it came from."""

from typing import Any

import numpy as np
from scipy import fft, signal

from tapwise.core.constants import RARE_SHARE
from tapwise.core.numerics.arrays import Array, effective_count
from tapwise.core.records.signals import Signals
from tapwise.lti.engines.interface import Response

MOST_SHOWN_SAMPLES, MOST_FREQUENCIES, FEWEST_AVERAGED = 8192, 4096, 4
TAPERED_SHARE = 0.1


def overview(responses: list[Response], signals: Signals) -> dict[str, Any]:
    measured = _joined(signals, list(np.where(signals.y.known, signals.y.values, np.nan)))
    simulated = simulated_outputs(responses, signals)
    simulations = [response.simulation for response in responses]
    baseline = _joined(signals, [np.where(s.valid, s.baseline, np.nan) for s in simulations])
    u = np.where(signals.u.known, signals.u.values, np.nan)[:, signals.times].T
    u = signals.u.level + signals.u.scale * u
    shown = np.arange(0, len(measured), -(-len(measured) // MOST_SHOWN_SAMPLES))
    return {
        "sample": ("sample", shown),
        "measured": (("sample", "output"), measured[shown]),
        "simulated": (("sample", "output"), simulated[shown]),
        "baseline": (("sample", "output"), baseline[shown]),
        # Thinning would lose a hit.
        "input_lowest": (("sample", "input"), np.fmin.reduceat(u.real, shown)),
        "input_highest": (("sample", "input"), np.fmax.reduceat(u.real, shown)),
        **_spectra(u, measured - baseline, measured - simulated),
    }


def simulated_outputs(responses: list[Response], signals: Signals) -> Array:
    """(time, output) in the user's units, with the records end to end; NaN where unknown."""
    simulations = [response.simulation for response in responses]
    return _joined(signals, [np.where(s.valid, s.simulated, np.nan) for s in simulations])


def _joined(signals: Signals, outputs: list[Array]) -> Array:
    return signals.y.level + signals.y.scale * np.column_stack(outputs)[signals.times]


def _spectra(u: Array, y: Array, residual: Array) -> dict[str, Any]:
    """The inputs' power, and the share of each output's that the response explains.

    With many averages, that share is the ordinary coherence. Unlike it, it is not always 1 for a
    single hit.
    """
    u = np.nan_to_num(u - np.nanmedian(u.real, axis=0))
    u /= np.abs(u).max(0).clip(min=1e-300)
    is_hit = effective_count(np.sum(np.abs(u) ** 2, axis=1)) < RARE_SHARE * len(u)
    # A taper keeps the record's ends from leaking into weak frequencies, but would erase a hit.
    taper = signal.windows.tukey(len(u), 0 if is_hit else TAPERED_SHARE)[:, None]
    is_complex, size = np.iscomplexobj(y) or np.iscomplexobj(u), fft.next_fast_len(len(u))
    cycles = fft.fftshift(fft.fftfreq(size)) if is_complex else fft.rfftfreq(size)[1:]
    width = max(FEWEST_AVERAGED, -(-len(cycles) // MOST_FREQUENCIES))
    starts = np.arange(0, max(len(cycles) - width + 1, 1), width)

    def averaged(values: Array) -> Array:
        return (np.add.reduceat(values, starts).T / np.diff(starts, append=len(values))).T

    def power(series: Array) -> Array:
        series = taper * (series if is_hit else series - series.mean(0))
        if is_complex:
            return averaged(np.abs(fft.fftshift(fft.fft(series, size, axis=0), 0)) ** 2)
        return averaged(np.abs(fft.rfft(series, size, axis=0)[1:]) ** 2)

    y, residual = np.nan_to_num(y), np.nan_to_num(residual)
    scale, excitation = np.abs(y).max(0).clip(min=1e-300), power(u)
    unexplained = power(residual / scale) / power(y / scale).clip(min=1e-300)
    return {
        "record_frequency": ("record_frequency", averaged(cycles)),
        "input_power": (("record_frequency", "input"), excitation / excitation.max(0).clip(1e-300)),
        "coherence": (("record_frequency", "output"), (1 - unexplained).clip(0, 1)),
        "input_is_hit": ((), np.int8(is_hit)),
    }
