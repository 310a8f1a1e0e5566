"""The standard sample rate that a rounded number stands for."""

import numpy as np

# Round decimals, an analyser's powers of two, and the two families of audio rates.
_DECIMAL = np.outer([1, 1.2, 1.25, 1.5, 2, 2.4, 2.5, 3, 4, 5, 6, 7.5, 8], 10.0 ** np.arange(12))
_BINARY = np.outer(2.0 ** np.arange(4, 25), [1, 10, 100, 1000])
_AUDIO = np.outer(2.0 ** np.arange(7), [11_025, 12_000])
STANDARD_RATES = np.concatenate([_DECIMAL.ravel(), _BINARY[_BINARY < 2**25], _AUDIO.ravel()])
FINEST_ROUNDING = 5e-6  # of six digits, or of a number that has been through single precision
FEWEST_DIGITS = 3  # an interval with fewer is more likely exact than rounded


def standard_rate(rate: float, tolerance: float = FINEST_ROUNDING) -> float | None:
    """The nearest one, if it is within the share `tolerance`."""
    nearest = STANDARD_RATES[np.abs(STANDARD_RATES - rate).argmin()]
    return float(nearest) if abs(nearest / rate - 1) <= tolerance else None


def rate_of_interval(interval: float, seconds: float = 1.0) -> float:
    """In Hz, from an `interval` that counts so many `seconds`, and may be rounded.

    0.000977 s stands for 1,024 Hz, and 1.95313e-05 s for 51,200 Hz.
    """
    digits = next(n for n in range(1, 18) if float(f"{interval:.{n}g}") == interval)
    half_place = 0.5 * 10 ** (np.floor(np.log10(interval)) - digits + 1) / interval
    tolerance = max(1.001 * half_place * (digits >= FEWEST_DIGITS), FINEST_ROUNDING)
    rate = 1 / (interval * seconds)
    return standard_rate(rate, tolerance) or float(f"{rate:.10g}")
