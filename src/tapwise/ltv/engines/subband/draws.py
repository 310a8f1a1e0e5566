"""Draws of the tracked taps' error.

Neighbouring bins overlap, so their posteriors cannot simply be added. Instead, random noise and a
random response are made in the time domain and solved for beside the data. That draws from the
error of the whole procedure, overlap included (Papandreou and Yuille 2010).
"""

import numpy as np

from tapwise.core.numerics.arrays import Array
from tapwise.core.results.quantities import standard_normal
from tapwise.ltv.engines.subband.filter_bank import OVERLAP, Subbands
from tapwise.ltv.engines.subband.settings import SETTINGS


class ErrorDraws:
    """Columns for the smoother: `count` that hold only noise, and as many of the prior alone.

    `persistence` is the correlation of the true taps' successive steps. A smooth change has more of
    it than the prior's random walk, and is tracked better than that prior expects.
    """

    def __init__(self, subbands: Subbands, knots: int, persistence: float) -> None:
        self._bank, inputs = subbands.bank, len(subbands.signals.u.values)
        like, rng = (
            np.zeros(0, complex if self._bank.is_complex else float),
            np.random.default_rng(0),
        )
        shape = knots, inputs, len(subbands.lags)
        self.count = int(np.clip(SETTINGS.drawn_values // np.prod(shape), 1, SETTINGS.most_draws))
        # The frames are later rolled, and only a multiple of the overlap keeps the bins in phase.
        self._shift = OVERLAP * -(
            -min(len(subbands.times), SETTINGS.most_tested_frames) // (OVERLAP * self.count)
        )
        frames = self._shift * self.count
        white = standard_normal(rng, (frames * self._bank.hop,), like)
        self._noise = self._bank.spectra(white)[:, :frames]
        self._values = np.zeros(
            (knots, self._bank.bins, subbands.taps, 2 * self.count), np.complex64
        )
        for column in range(self.count, 2 * self.count):
            white = standard_normal(rng, shape, like) / self._bank.hop**0.5
            for knot in range(2, knots):
                white[knot] = (
                    persistence * white[knot - 1] + np.sqrt(1 - persistence**2) * white[knot]
                )
            self._values[..., column] = self._bank.to_subbands(white)

    def noise(self, bins: slice, variances: Array, shares: Array) -> Array:
        """(bin, frame, column). One field of noise serves all columns, each with its own shift."""
        spread = np.sqrt(variances / shares.clip(min=SETTINGS.least_share))
        columns = np.zeros((*spread.shape, 2 * self.count), np.complex64)
        for column in range(self.count):
            frames = np.arange(len(shares)) + column * self._shift
            columns[..., column] = spread * self._noise[bins].take(frames, 1, mode="wrap")
        return columns

    def steps(self, bins: slice) -> Array:
        return self._values[:, bins, :, self.count :]

    def keep(self, bins: slice, solved: Array) -> None:
        self._values[:, bins] = solved

    def as_taps(self) -> Array:
        """(from noise or from the prior, draw, knot, input, lag)."""
        taps = np.array([self._bank.to_taps(column) for column in np.moveaxis(self._values, 3, 0)])
        return taps.reshape(2, self.count, *taps.shape[1:])
