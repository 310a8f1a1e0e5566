"""Abrupt changes of a response: when one happened, and whether it only moved the delay.

Let d be the change in the output if the taps from after a suspect stretch replace those from before
it, and e the residual of the earlier taps. Then e ≈ (α + β·r[n])·d, where r is a ramp from 0 to 1.
Every start and duration of the ramp is scored by weighted least squares. α and β allow for the
smoothing that has mixed the two sets of taps.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from tapwise.core.constants import CERTAIN_Z
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signals import Signals
from tapwise.ltv.settings import SETTINGS

ABRUPT_CHANGE = FindingType(
    "abrupt-change",
    "note",
    "The response of {channel!r} changes abruptly {when}. The bands allow for that.",
)
DELAY_JUMP = FindingType(
    "delay-jump",
    "note",
    "The delay of {channel!r} jumps by {jump:+d} samples {when}, as when a sound card drops or "
    "repeats samples. The bands allow for that.",
)


class Switch(NamedTuple):
    """The response is surely the old one up to sample `start`, and the new one from `stop` on."""

    start: int
    stop: int

    @property
    def middle(self) -> int:
        return (self.start + self.stop + 1) // 2

    @property
    def is_sharp(self) -> bool:
        """Whether its time is known so well that a short response may step there."""
        return self.stop - self.start <= SETTINGS.envelope

    def along_records(self, signals: Signals) -> "Switch":
        """This switch, moved from the time axis of `signals` to samples along all records."""
        return Switch(*signals.along_records(np.array(self)).tolist())

    def moved(self, samples: int) -> "Switch":
        return Switch(int(self.start + samples), int(self.stop + samples))


def find_switch(residual: Array, change: Array, longest: int) -> Switch | None:
    """Within a stretch where `residual` is e and `change` is d. Both are zero where unknown.

    A change is abrupt if it takes at most `longest` samples, not counting pauses of the input.
    """
    change = change * _is_sounding(change)
    energy, samples = np.abs(change) ** 2, np.arange(len(change))
    if not energy.any():
        return None
    products, floor = (change.conj() * residual).real, SETTINGS.no_noise * energy.mean()
    weights = 1 / (np.minimum(_level(residual), _level(residual - change)) + floor)
    middle = _likely_span(weights * products, weights * energy)[0].middle
    # Again, with the noise that a step there leaves. Coloured noise tells less.
    rest = residual - (samples >= middle) * change
    weights = 1 / (_level(rest) + floor)
    weights /= _redundancy(rest * np.sqrt(weights), change * np.sqrt(weights))
    found, score = _likely_span(weights * products, weights * energy)
    is_inside = found.start > 0 and found.stop < len(change) - 1
    duration = energy[found.start + 1 : found.stop].sum() / energy.mean()
    is_brief = duration <= min(longest, SETTINGS.switch_share_of_stretch * len(change))
    return found if is_inside and is_brief and score > CERTAIN_Z**2 else None


def _is_sounding(change: Array) -> Array:
    """False where the input stands still. A change in the output is then only the taps' error."""
    power = ndimage.uniform_filter1d(np.abs(np.gradient(change)) ** 2, SETTINGS.pause_width)
    return power > SETTINGS.pause_share * power.mean()


def switch_finding(name: str, switch: Switch, taps: Array, sample_rate: float | None) -> Finding:
    """The note for a switch between the `taps` (2, input, lag). Samples count along all records."""
    first, last = switch.start + 1, switch.stop
    when = f"at sample {last:,}" if first == last else f"between samples {first:,} and {last:,}"
    values: dict[str, float] = {"sample": switch.middle, "earliest": first, "latest": last}
    if sample_rate:
        values["seconds"] = switch.middle / sample_rate
        when += f" ({values['seconds']:.4g} s)"
    before, after = taps
    matches = np.sum(list(map(signal.correlate, after, before)), axis=0).real
    jump = int(matches.argmax()) - (before.shape[1] - 1)
    if jump and matches.max() > SETTINGS.same_shape * np.prod([np.linalg.norm(h) for h in taps]):
        return DELAY_JUMP(name, when=when, jump=jump, **values)
    return ABRUPT_CHANGE(name, when=when, **values)


def _level(values: Array) -> Array:
    """The local power, over the samples that are known."""
    power, share = (
        ndimage.uniform_filter1d(series, SETTINGS.envelope)
        for series in (np.abs(values) ** 2, 1.0 * (values != 0))
    )
    return power.clip(min=0) / share.clip(min=1 / SETTINGS.envelope)


def _redundancy(first: Array, second: Array) -> float:
    """Bartlett's factor on the variance of the sum of two series' products."""
    size = min(len(first), 4 * SETTINGS.envelope)
    frames = (series[: len(series) // size * size].reshape(-1, size) for series in (first, second))
    one, other = (
        np.sum(np.abs(fft.fft(each * np.hanning(size))) ** 2, 0) + 1e-300 for each in frames
    )
    return max(float(np.mean(one / one.mean() * other / other.mean())), 1.0)


def _likely_span(products: Array, energies: Array) -> tuple[Switch, float]:
    """The samples that hold the ramp with 99% probability, and the best ramp's log likelihood.

    A long stretch is searched in blocks first, and then again around what that finds.
    """
    block = -(-len(products) // SETTINGS.most_switch_starts)
    edges = np.arange(0, len(products), block)
    starts, stops, scores = _ramps(*(np.add.reduceat(x, edges) for x in (products, energies)))
    chances = np.exp(scores - scores.max()) / (stops - starts)
    start, stop = (
        int(np.quantile(ends, level, weights=chances, method="inverted_cdf"))
        for ends, level in ((starts, 0.005), (stops, 0.995))
    )
    start, stop = (start + 1) * block - 1, stop * block
    margin = max(stop - start, 8 * block)
    near = slice(max(start - margin, 0), stop + margin)
    if block > 1 and len(products[near]) < len(products) // 2:
        return _likely_span(products[near], energies[near])[0].moved(near.start), scores.max()
    return Switch(start, stop), scores.max()


def _ramps(products: Array, energies: Array) -> list[Array]:
    """The start, the stop and the log likelihood of each ramp, against a constant."""
    total, found = energies.sum() + 1e-300, []
    products = products - energies * products.sum() / total
    for duration in 2 ** np.arange(int(np.log2(len(products))) + 1):
        ramp = np.linspace(0, 1, duration + 1)
        covariance, first, second = (
            _weighted_sums(values, rise)
            for values, rise in ((products, ramp), (energies, ramp), (energies, ramp**2))
        )
        variance = (second - first**2 / total).clip(min=1e-9 * total)
        starts = np.arange(len(covariance)) - duration
        found.append([starts, starts + duration, covariance.clip(min=0) ** 2 / variance / 2])
    return [np.concatenate(column) for column in zip(*found, strict=True)]


def _weighted_sums(values: Array, rise: Array) -> Array:
    """Σ values·r for each place of an r that goes through `rise` and then stays at 1."""
    duration = len(rise) - 1
    from_here_on = np.cumsum(np.pad(values, duration - 1)[::-1])[::-1]
    return np.correlate(from_here_on, np.diff(rise))
