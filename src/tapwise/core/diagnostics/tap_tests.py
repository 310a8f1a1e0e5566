"""Reading a posterior and its input: where the response begins and ends, and what is excited."""

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from tapwise.core.constants import CERTAIN_Z
from tapwise.core.noise.lag_moments import LagMoments
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signals import Signals

FALSE_ALARM = 0.01
ONSET_SHARE = 0.1
TAIL_SHARE = 0.03
WEAKEST_EXCITATION = 1e-6
MOST_MISSED_SHARE = 0.75
DelayBand = tuple[int, int, int] | None


def significant(mean: Array, std: Array) -> Array:
    """The taps that differ from zero, allowing for how many are tested."""
    return np.abs(mean) > -ndtri(FALSE_ALARM / (2 * len(mean))) * std


def onset(mean: Array, std: Array) -> int | None:
    """The index of the first significant tap that is either sizeable or beyond doubt."""
    size = np.abs(mean)
    counts = (size >= ONSET_SHARE * size.max()) | (
        (size > CERTAIN_Z * std) & (size > size.max() / 100)
    )
    found = np.flatnonzero(significant(mean, std) & counts)
    return int(found[0]) if len(found) else None


def delays(mean: Array, std: Array, lags: range) -> Array:
    """The lag of each input's onset, or NaN, for taps (input, lag)."""
    found = (onset(*moments) for moments in zip(mean, std, strict=True))
    return np.array([np.nan if index is None else lags[index] for index in found], float)


def is_cut_short(mean: Array, std: Array) -> bool:
    """Whether the last tenth of any input's taps (input, lag) is still sizeable and significant.

    A long dead time does not count, or the tenth could hold the whole response.
    """
    sizes = np.abs(mean) / np.abs(mean).max(1, keepdims=True).clip(min=1e-300)
    dead_time = int(np.argmax(sizes.max(0) > TAIL_SHARE))
    counted = mean.shape[1] - dead_time * (dead_time > mean.shape[1] // 2)
    tail = slice(-max(1, counted // 10), None)
    power = np.mean(np.abs(mean[:, tail]) ** 2, axis=1)
    sizeable = power > (TAIL_SHARE * np.abs(mean).max(1)) ** 2
    return bool(np.any(sizeable & (power > 4 * np.mean(std[:, tail] ** 2, axis=1))))


def delay_band(mean: Array, std: Array, *, sizeable: bool = False) -> DelayBand:
    """The indices at which one input's response likely has, may have, and surely has begun.

    If `sizeable`, small taps do not count: in audio, a converter's filter rings ahead of the onset.
    """
    size = np.abs(mean)
    latest = onset(np.where(size >= sizeable * ONSET_SHARE * size.max(), mean, 0), std)
    if latest is None:
        return None

    def first_of_run(counts: Array) -> int:
        return int(np.flatnonzero(~counts[:latest]).max(initial=-1)) + 1

    likely = first_of_run(size > max(size[latest] / 2, ONSET_SHARE * size.max()))
    return likely, first_of_run(size + 2 * std > ONSET_SHARE * size.max()), latest


def input_changes(signals: Signals) -> Array:
    """The squared step of the inputs into each sample, summed over inputs; zero across a gap."""
    known = signals.u.known
    changes = np.abs(np.diff(signals.u.values)) ** 2 * (known[:, 1:] & known[:, :-1])
    return np.append(0, changes.sum(0))


def excitation_precedes_usable_rows(signals: Signals, output: int, lags: range) -> bool:
    """Whether the input changes mostly in rows that lack the history a finite response needs."""
    change, used = input_changes(signals), signals.rows(output, lags)
    # The rows just after a change show the start of the response, if the output was read there.
    lost = np.roll(signals.y.known[output] & ~used, -lags[0])
    return bool(change[lost].sum() > MOST_MISSED_SHARE * change.sum())


def excited_directions(signals: Signals, output: int, lags: range) -> tuple[int, int]:
    """How many combinations of taps the input excites, and how many the rows would allow."""
    moments = LagMoments(signals, output, lags, 0)
    powers, rows = linalg.eigvalsh(moments.whitened(np.ones(1)).gram), moments.rows - 1
    excited = int(np.sum(powers > WEAKEST_EXCITATION * max(powers.mean(), rows)))
    return excited, min(len(powers), rows)
