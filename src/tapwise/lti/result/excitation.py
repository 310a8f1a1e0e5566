"""The frequencies about which a record has something to say."""

import numpy as np
import xarray as xr

WEAKEST_POWER = 1e-3  # of the strongest frequency's


def excited_band(result: xr.Dataset) -> tuple[float, float]:
    """In cycles per sample, for real signals: where some input is within 30 dB of its peak.

    Above the peak, power counts per octave, so that a logarithmic sweep or a step keeps its top.
    """
    lowest = 1 / int(result.record_length.max()) if "record_length" in result else 0.0
    lowest = min(lowest or 0.5 / result.sizes["lag"], 0.05)
    if "input_power" not in result:  # before format 8
        return lowest, 0.5
    cycles, power = result.record_frequency.values, result.input_power.values
    per_octave = power * np.maximum(cycles[:, None] / cycles[power.argmax(0)], 1)
    is_hit = bool(result.input_is_hit)
    heard = np.flatnonzero(((power if is_hit else per_octave) >= WEAKEST_POWER).any(1))
    edges = np.concatenate([[lowest], (cycles[1:] + cycles[:-1]) / 2, [0.5]])
    return (float(edges[heard[0]]), float(edges[heard[-1] + 1])) if len(heard) else (lowest, 0.5)
