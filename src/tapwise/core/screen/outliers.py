"""Finding samples that do not belong in one channel. Most functions give a mask over time."""

import numpy as np
from scipy import ndimage

from tapwise.core.constants import RARE_SHARE
from tapwise.core.numerics.arrays import Array, runs

WINDOW = 11  # a running median over it ignores runs of up to five samples
NEIGHBOURHOOD = 41
SUSPECT_Z = 3.5  # lower, and the pitch pulses of speech would be put to the model
SPIKE_Z = 6.5  # a little above CLEAR_Z, since the scale is a rough, local one
PASSAGE, NOISY_RATIO = 256, 3.0
EVENT_MARGIN = 3
MOST_PULSE_SHARE = 0.25


def far_values(values: Array, *, local: bool = False) -> Array:
    """Brief or stuck values far outside the ordinary range; or, if `local`, far off their own
    neighbours where that is rare. They may be real, as a hammer's hit is.
    """
    if np.iscomplexobj(values):
        return far_values(values.real, local=local) | far_values(values.imag, local=local)
    known, found = ~np.isnan(values), np.zeros(len(values), bool)
    present = values[known]
    if len(present) < WINDOW:
        return found
    low, high = np.quantile(present, [RARE_SHARE, 1 - RARE_SHARE])
    far = (present < 2 * low - high) | (present > 2 * high - low)
    if high == low or not (local or far.any()):
        return found
    departure = _departure(present)
    is_stuck = np.append(present[1:] == present[:-1], False)
    is_stuck[1:] |= is_stuck[:-1].copy()
    brief = far.copy()
    if local:
        usual = np.quantile(departure, 1 - RARE_SHARE)
        is_off = departure > max(3 * usual, (high - low) / 10)
        # Ordinary values that last to the end may as well begin a step.
        brief |= is_off & ~np.logical_and.accumulate(is_off[::-1])[::-1]
    if brief.any():
        brief &= departure > SUSPECT_Z * _local_scale(departure)
    found[known] = brief | (far & is_stuck)
    return found


def spikes(residual: Array, least_scale: float) -> Array:
    """Brief excursions of a fit's `residual`, which is NaN where unknown."""
    known, found = ~np.isnan(residual), np.zeros(len(residual), bool)
    if known.sum() < NEIGHBOURHOOD:
        return found
    present = residual[known]
    departure = _departure(present)
    # Of white noise, nine successive differences in ten are under 2.33 standard deviations.
    scale = max(np.quantile(np.abs(np.diff(present)), 0.9) / 2.33, least_scale)
    if departure.max() > SPIKE_Z * scale:
        # A spike comes and goes at a jump, which the peak of a smooth disturbance does not.
        jumps = ndimage.maximum_filter1d(np.abs(np.diff(present, prepend=present[0])), WINDOW)
        is_large = departure > SPIKE_Z * np.maximum(scale, _local_scale(departure))
        found[known] = is_large & (jumps > 0.7 * departure)
    return found


def is_the_test(values: Array, suspects: Array) -> bool:
    """Whether the `suspects` are the peak of the inputs' main event, given `values` without them.

    The output can contradict a sample only if the rest of the input shows what the response is.
    """
    energies = np.nan_to_num(np.abs(values - np.nanmedian(values.real, axis=0)) ** 2)
    is_near = ndimage.maximum_filter1d(suspects, NEIGHBOURHOOD, axis=0)
    has_suspects = suspects.any(0)
    is_main = np.sum(energies * is_near, axis=0) > energies.sum(0) / 2
    return bool(np.all((is_main & (is_near.mean(0) < MOST_PULSE_SHARE))[has_suspects]))


def standing_alone(residual: Array, suspects: Array) -> Array:
    """The `suspects` (time, channel) that tower over their passage, as a talker's peaks do not."""
    sizes = np.nan_to_num(np.abs(residual))
    around = ndimage.maximum_filter1d(sizes * ~suspects, 4 * PASSAGE, axis=0)
    return suspects & (sizes > NOISY_RATIO * around)


def distortion(residual: Array, simulated: Array) -> Array:
    """Passages much noisier than the quiet ones, whose residual is well under their signal."""

    def by_passage(values: Array) -> Array:
        filled = np.pad(np.nan_to_num(np.abs(values)), (0, -len(values) % PASSAGE), "symmetric")
        return filled.reshape(-1, PASSAGE)

    noise = np.median(by_passage(np.diff(residual, prepend=residual[0])), axis=1)
    if not noise.any():
        return np.zeros(len(residual), bool)
    is_noisy = ndimage.maximum_filter1d(noise, 3) > NOISY_RATIO * np.quantile(
        noise[noise > 0], 0.25
    )
    size = by_passage(simulated - np.nanmedian(simulated)).max(1)
    return np.abs(residual) < np.repeat(is_noisy * size / 2, PASSAGE)[: len(residual)]


def denoise_between_events(values: Array) -> Array:
    """An input of a few hits, steps or pulses, with the noise between them replaced by its mean."""
    jumps = np.abs(np.diff(values, prepend=values[0]))
    known = ~np.isnan(jumps)
    noise = np.median(jumps[known]) / 0.954 if known.any() else 0.0  # its standard deviation
    events = jumps > SPIKE_Z * 2**0.5 * noise
    if not noise or events.mean() >= MOST_PULSE_SHARE:
        return values
    pulses = _pulses(values, noise)
    if not (pulses.any() or 0 < events.mean() < RARE_SHARE):
        return values
    events |= pulses
    spans = runs(~ndimage.binary_dilation(events, iterations=EVENT_MARGIN))
    quiet = [slice(*span) for span in spans if not np.isnan(values[slice(*span)]).all()]
    levels, smoothed = [np.nanmean(values[span]) for span in quiet], values.copy()
    for span, level in zip(quiet, levels, strict=True):
        smoothed[span] = level
    # Between hits the level is the same, and a small step of its mean would be noise too.
    common = np.nanmedian(smoothed)
    for span, level in zip(quiet, levels, strict=True):
        smoothed[span] = common if abs(level - common) < noise else level
    smoothed[np.isnan(values)] = np.nan
    return smoothed if np.nanstd(values - smoothed) < np.nanstd(smoothed) / 2 else values


def _pulses(values: Array, noise: float) -> Array:
    """Smooth excursions from a level at which the input mostly rests, with room for their tails."""
    found, away = np.zeros(len(values), bool), np.abs(values - np.nanmedian(values))
    is_wide = np.sum(away > np.nanmax(away) / 2) > WINDOW / 2  # a hit is found by its jumps
    if is_wide and np.mean(away > SUSPECT_Z * noise) < MOST_PULSE_SHARE:
        for start, stop in runs(away > SUSPECT_Z * noise):
            if stop - start > WINDOW:
                found[max(start - (stop - start) // 4, 0) : stop + (stop - start) // 2] = True
    return found


def _departure(values: Array) -> Array:
    if np.iscomplexobj(values):
        return np.hypot(_departure(values.real), _departure(values.imag))
    return np.abs(values - ndimage.median_filter(values, WINDOW, mode="mirror"))


def _local_scale(departure: Array) -> Array:
    """A standard deviation nearby, so that a loud passage is not taken for spikes."""
    return ndimage.percentile_filter(departure, 75, NEIGHBOURHOOD, mode="mirror") / 1.15
