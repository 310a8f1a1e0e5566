"""How much faster the output's clock runs than the input's.

With a drift d, the response arrives d·t samples later at time t. So the cross-spectrum C[j, f] of
frame j turns by e^(-iω·d·t), whatever the response is. Turning it back and summing,

    score(d) = Σ_f |Σ_j C[j, f]·e^(iω·d·t_j)|² / (input power · noise power),

is the log likelihood of d with each frequency's response left free. It can tell d only at
frequencies that the input visits at different times, which one sweep or hit does not.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from tapwise.core.align.survey import innovations, loudest_stretch
from tapwise.core.constants import CERTAIN_Z, CLEAR_Z, NEWTON_STEPS, PERIODS
from tapwise.core.numerics import frames
from tapwise.core.numerics.arrays import Array, delayed, rotation, transforms
from tapwise.core.records.resampling import slope

LARGEST = 1e-3
FEWEST_FRAMES, SHORTEST_FRAME, LONGEST_FRAME = 32, 16, 2048
SEARCHED_FRAMES, MOST_SAMPLES = 128, 2**22
LEAST_SPREAD = 0.08  # of the record: the deviation of the times at which a frequency sounds
GROUPS = 16
CLEAR_SCORE, CLEAR_SHARE = 25.0, 0.8


class Drift(NamedTuple):
    """As fractions: 1e-6 is one part per million."""

    rate: float = 0.0
    std: float = 0.0


def find_drift(
    white_u: Array, white_y: Array, delay: int, least_share: float = CLEAR_SHARE
) -> Drift:
    """Zero unless the evidence is clear. The signals are one channel's `innovations` each.

    The drift must account for `least_share` of all the change in the response.
    """
    used = loudest_stretch(white_u[None], MOST_SAMPLES)
    white_u, white_y = delayed(white_u, delay)[used], white_y[used]
    frame = min(2 ** int(np.log2(max(len(white_u) // FEWEST_FRAMES, 1))), LONGEST_FRAME)
    if frame < SHORTEST_FRAME:
        return Drift()
    spectra = frames.spectra(white_u, frame), frames.spectra(white_y, frame)
    pair = _Frames(*spectra, frame, has_carrier=np.iscomplexobj(white_u))
    if not len(pair.omega):
        return Drift()
    rate = pair.searched()
    for _ in range(NEWTON_STEPS):
        pair.shift += pair.newton(rate, np.ones_like(pair.omega))[0] * pair.has_carrier
        step, std = pair.newton(rate, pair.omega)
        rate += step
    if not CLEAR_Z * std < abs(rate) < 1.5 * LARGEST:
        return Drift()
    gain, other_change = pair.gains(rate)
    least = CLEAR_SCORE + CERTAIN_Z * len(pair.omega) ** 0.5
    # A response that changes in time looks partly like a drift, but only partly.
    is_clear = gain > least and gain > least_share * (gain + other_change)
    return Drift(rate / (1 - rate), std) if is_clear else Drift()


def drift_left(y: Array, simulated: Array) -> Drift:
    """What a fitted response leaves, by regressing its residual on time times its slope.

    Frames cut a long response short, so this is the more precise, but only for a small drift.
    """
    known = ~np.isnan(y - simulated)
    time = np.arange(len(y))
    rate_of_change = slope(np.interp(time, time[known], simulated[known] - simulated[known].mean()))
    residual = np.where(known, y - simulated, np.nan)
    white = innovations(residual[:, None])[0].astype(residual.dtype)
    forward, inverse = transforms(np.iscomplexobj(residual))
    # The columns pass through the residual's own filter, as a ratio of smoothed spectra.
    filtered, raw = (
        ndimage.uniform_filter1d(np.abs(forward(series)) ** 2, 1 + len(y) // 256)
        for series in (white, np.nan_to_num(residual))
    )
    gain = np.sqrt(filtered.clip(min=0) / raw.clip(min=1e-12 * raw.max() + 1e-300))
    rate_of_change, white = (
        inverse(forward(series) * gain, len(y)) * known
        for series in (rate_of_change, np.nan_to_num(residual))
    )
    column = -(time - np.average(time, weights=np.abs(rate_of_change) ** 2)) * rate_of_change
    energy = np.vdot(column, column).real
    rate = np.vdot(column, white).real / energy
    return Drift(rate, spread_of_sum((column.conj() * (white - rate * column)).real) / energy)


def spread_of_sum(scores: Array) -> float:
    """The deviation of a sum, from its parts in time. It holds however the noise is distributed."""
    return float(np.linalg.norm([part.sum() for part in np.array_split(scores, GROUPS)]))


class _Frames:
    """Spectra (frame number, frequency), at the frequencies that can show a drift.

    What is left of a carrier offset turns all frequencies alike, by `shift` radians per sample.
    """

    def __init__(self, u: Array, y: Array, frame: int, *, has_carrier: bool) -> None:
        power, self.shift, self.has_carrier = np.abs(u) ** 2, 0.0, has_carrier
        self.time = frame * (np.arange(len(u)) - len(u) / 2)
        total = power.sum(0, dtype=float) + 1e-30
        centre = self.time @ power / total
        spread = np.sqrt((self.time**2 @ power / total - centre**2).clip(min=0))
        kept = (spread > LEAST_SPREAD * np.ptp(self.time)) & (total > 1e-3 * total.mean())
        kept[[0, frame]] = False
        self.omega, self._frame = 2 * np.pi * fft.fftfreq(2 * frame)[np.flatnonzero(kept)], frame
        self._power, self._total, self._centre = power[:, kept], total[kept], centre[kept]
        self._cross = (y * u.conj())[:, kept]
        self._output = np.sum(np.abs(y[:, kept]) ** 2, axis=0, dtype=float) + 1e-30

    def searched(self) -> float:
        """The best of a grid of drifts. An FFT across the frames turns them by every angle."""
        stretch = loudest_stretch(np.sqrt(self._power.sum(1))[None], SEARCHED_FRAMES)
        cross = self._cross[stretch]
        turns = fft.next_fast_len(4 * len(cross))
        scores = np.abs(fft.ifft(cross, turns, axis=0)) ** 2 / (self._total * self._output)
        finest = 1 / (2 * len(cross) * self._frame)
        rates = finest * np.arange(-np.ceil(LARGEST / finest), np.ceil(LARGEST / finest) + 1)
        angles = np.outer(rates, self.omega * self._frame * turns / (2 * np.pi)).round().astype(int)
        shifts = np.arange(-GROUPS, GROUPS + 1, 2) if self.has_carrier else np.zeros(1, int)
        totals = [np.take_along_axis(scores, (angles + k) % turns, axis=0).sum(1) for k in shifts]
        shift, rate = np.unravel_index(np.argmax(totals), (len(shifts), len(rates)))
        self.shift = 2 * np.pi * shifts[shift] / (turns * self._frame)
        return float(rates[rate])

    def _turned(self, rate: float) -> tuple[Array, Array]:
        """The cross-spectra with the drift taken out, and each frequency's weight."""
        angle = np.outer(self.time, rate * self.omega + self.shift).astype(np.float32)
        cross = self._cross * (np.cos(angle) + 1j * np.sin(angle))
        left = self._output - np.abs(cross.sum(0, dtype=complex)) ** 2 / self._total
        noise = ndimage.uniform_filter1d(left.clip(min=1e-6 * self._output), 9) / len(cross)
        return cross, 1 / (self._total * noise)

    def newton(self, rate: float, omega: Array) -> tuple[float, float]:
        """The step to the score's peak, and its standard error, in what turns by `omega`."""
        cross, weights = self._turned(rate)
        age, sums = self.time[:, None] - self._centre, cross.sum(0, dtype=complex)
        first, second = np.sum(age * cross, axis=0), np.sum(age**2 * cross, axis=0)
        curvature = weights * omega**2 @ ((sums.conj() * second).real - np.abs(first) ** 2)
        if not curvature > 0:
            return 0.0, np.inf
        slopes = -(age * (sums.conj() * cross).imag) @ (weights * omega)
        step = slopes.sum() / curvature
        shares = age**2 * self._power @ (weights * omega**2 * np.abs(sums) ** 2 / self._total)
        return step, spread_of_sum(slopes - slopes.sum() * shares / shares.sum()) / curvature

    def _still(self) -> Array:
        """The cross-spectra if there is no drift, at the carrier shift that suits that best."""
        if not self.has_carrier:
            return self._cross
        sums = np.abs(fft.fft(self._cross, 8 * len(self.time), axis=0)) ** 2 @ (1 / self._total)
        turn = fft.fftfreq(len(sums))[sums.argmax()]
        return self._cross * rotation(-turn, len(self.time))[:, None]

    def gains(self, rate: float) -> tuple[float, float]:
        """The score that the drift adds; and what a new response per period adds beyond luck."""
        cross, weights = self._turned(rate)
        best, still = (
            np.abs(spectra.sum(0, dtype=complex)) ** 2 @ weights
            for spectra in (cross, self._still())
        )
        parts = zip(
            *(np.array_split(by_frame, PERIODS) for by_frame in (cross, self._power)), strict=True
        )
        free = sum(
            np.abs(period_cross.sum(0, dtype=complex)) ** 2 / (power.sum(0) + 1e-30)
            for period_cross, power in parts
        )
        luck = 1.5 * (PERIODS - 1) * len(weights)  # frames overlap, which raises it by under half
        return best - still, max(free @ (weights * self._total) - best - luck, 0.0)
