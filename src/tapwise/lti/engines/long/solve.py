"""The posterior over tiles c with independent priors: mean = (XᵀX + P⁻¹)⁻¹·Xᵀy.

The model is y = X·h + levels + white noise, and its normal equations are applied by FFT.
X holds the lagged inputs at the usable rows. Over all rows, XᵀX would be the Toeplitz matrix of the
inputs' correlations, and one short FFT would apply it. So it is applied like that, and only the
blocks that have unusable rows are computed and taken off again. Blocks overlap as in overlap-save
convolution.

X is scaled so that the noise has unit variance. In tiles, XᵀX is nearly a diagonal q, the input's
power at each lag and frequency. That makes 1 / (q + 1 / p) a good preconditioner for conjugate
gradients, and a first guess at each tile's posterior variance.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from tapwise.core.constants import NEWTON_STEPS, ROUNDING, SUSPECT_Z
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.tiles import to_taps, to_tiles
from tapwise.lti.engines.long.settings import SETTINGS

SILENCE = 1e-20  # of the input's energy; less is rounding


class Convolution:
    """X at every row, for inputs `x` (input, time) that are zero outside, and `taps` lags."""

    def __init__(self, x: Array, taps: int) -> None:
        self.taps, self._length = taps, x.shape[1]
        self.size = fft.next_fast_len(2 * taps, real=True)
        self._step = self.size - taps
        self._count = -(-(self._length + taps) // self._step)
        padded = np.pad(x, [(0, 0), (taps, self._count * self._step - self._length)])
        segments = sliding_window_view(padded, self.size, axis=1)[:, :: self._step]
        energies = np.einsum("ibn,ibn->b", segments, segments)
        self._sounding = np.flatnonzero(energies > SILENCE * energies.sum())
        self.spectra = fft.rfft(segments[:, self._sounding])

    def __call__(self, h: Array) -> Array:
        """X·h, for `h` (input, lag)."""
        blocks = np.zeros((self._count, self._step))
        spectra = np.einsum("ibf,if->bf", self.spectra, fft.rfft(h, self.size))
        blocks[self._sounding] = fft.irfft(spectra, self.size)[:, self.taps :]
        return blocks.ravel()[: self._length]

    def transposed(self, values: Array) -> Array:
        """Xᵀ·values: (input, lag)."""
        spectra = np.einsum("ibf,bf->if", self.spectra, fft.rfft(self.in_blocks(values)).conj())
        return fft.irfft(spectra.conj(), self.size)[:, : self.taps]

    def in_blocks(self, values: Array, beyond: float = 0.0) -> Array:
        """`values` (time) at the rows of each of `spectra`, and zero where it overlaps the last."""
        padded = np.full(self._count * self._step, beyond)
        padded[: len(values)] = values
        return np.pad(padded.reshape(self._count, -1)[self._sounding], [(0, 0), (self.taps, 0)])


class Equations:
    """`rows` marks the usable rows. Each of `levels` is a span of them with an unknown constant."""

    def __init__(self, x: Array, taps: int, rows: Array, levels: list[slice]) -> None:
        self._convolution = convolution = Convolution(x, taps)
        self._rows, self._levels = rows, [span for span in levels if rows[span].any()]
        correlations = np.array([convolution.transposed(channel) for channel in x])
        circular = np.zeros((len(x), len(x), convolution.size))
        circular[..., :taps] = correlations.swapaxes(0, 1)
        circular[..., :-taps:-1] = correlations[..., 1:]
        self._toeplitz = fft.rfft(circular)

        unusable = convolution.in_blocks(~rows, beyond=1.0)
        broken = unusable.any(1)
        self._unusable, self._broken = unusable[broken], convolution.spectra[:, broken]
        self._level_sums = np.zeros((len(self._levels), len(x), taps))
        for sums, span in zip(self._level_sums, self._levels, strict=True):
            constant = np.zeros(len(rows))
            constant[span] = rows[span] / np.sqrt(rows[span].sum())
            sums[:] = convolution.transposed(constant)

    def gram(self, h: Array) -> Array:
        """XᵀX·h, with the levels projected out."""
        size, spectrum = self._convolution.size, fft.rfft(h, self._convolution.size)
        total = np.einsum("ijf,jf->if", self._toeplitz, spectrum)
        if len(self._unusable):
            lost = fft.irfft(np.einsum("ibf,if->bf", self._broken, spectrum), size) * self._unusable
            total -= np.einsum("ibf,bf->if", self._broken, fft.rfft(lost).conj()).conj()
        levels = np.tensordot(np.tensordot(self._level_sums, h, 2), self._level_sums, 1)
        return fft.irfft(total, size)[:, : h.shape[1]] - levels

    def cross(self, y: Array) -> Array:
        """Xᵀy, with the levels projected out."""
        return self._convolution.transposed(self._centred(y))

    def residual(self, y: Array, h: Array) -> Array:
        """Zero at unusable rows."""
        return self._centred(y - self._convolution(h))

    def _centred(self, values: Array) -> Array:
        values = values * self._rows
        for span in self._levels:
            values[span] -= self._rows[span] * (values[span].sum() / self._rows[span].sum())
        return values


class TileSolution(NamedTuple):
    mean: Array
    has_converged: bool


def solve(
    equations: Equations,
    cross: Array,
    prior: Array,
    information: Array,
    start: Array | None = None,
    tolerance: float = SETTINGS.tolerance,
) -> TileSolution:
    """All arrays are tiles (input, frame number, frequency): Xᵀy, p, q and a guess at the mean."""
    scale = np.sqrt(prior / (1 + prior * information))

    def product(scaled: Array) -> Array:
        tiles = scale * scaled.reshape(scale.shape)
        from_data = to_tiles(equations.gram(to_taps(tiles)), scale.shape[-1])
        return (scale * (from_data + tiles / prior)).ravel()

    scaled, status = cg(
        LinearOperator((scale.size, scale.size), product, dtype=float),
        (scale * cross).ravel(),
        None if start is None else (start / scale).ravel(),
        rtol=1e-12,
        atol=tolerance * np.sqrt(1 + np.sum(decided(prior, information))),
        maxiter=SETTINGS.most_iterations,
    )
    return TileSolution(scale * scaled.reshape(scale.shape), status == 0)


def decided(prior: Array, information: Array) -> Array:
    """The share of each tile that the data decide. Their sum counts the fitted parameters."""
    return prior * information / (1 + prior * information)


def efficiency(equations: Equations, prior: Array, information: Array, samples: int) -> Array:
    """The factor on q that makes the diagonal approximation right on average.

    Tiles compete for the same samples unless the input is a sweep or a hit, so each learns less
    than q says. To measure that, a response is drawn from the prior, and estimated from a simulated
    record. With the right q, its error has the variance 1 / (q + 1 / p), and its estimate has the
    rest of p. The factor maximises the likelihood of both, in each group of like tiles.
    """
    rng, frame = np.random.default_rng(0), prior.shape[-1]
    truth = np.sqrt(prior) * rng.standard_normal(prior.shape)
    cross = equations.gram(to_taps(truth)) + equations.cross(rng.standard_normal(samples))
    estimate, _ = solve(
        equations, to_tiles(cross, frame), prior, information, None, 3 * SETTINGS.tolerance
    )
    errors, estimates = (estimate - truth) ** 2 / prior, estimate**2 / prior

    ratios = prior * information
    regimes, bands = np.digitize(ratios, SETTINGS.regimes), _bands(information)
    logs, error = _log_factors(
        bands * (len(SETTINGS.regimes) + 1) + regimes, ratios, errors, estimates
    )
    # Small groups are noisy, so each keeps its own factor only if that clearly differs.
    for regime in np.unique(regimes):
        usual = np.median(logs[regimes == regime])
        logs[(regimes == regime) & (np.abs(logs - usual) < SUSPECT_Z * error)] = usual
    return np.exp(logs.clip(np.log(ROUNDING), 0))


def _log_factors(
    groups: Array, ratios: Array, errors: Array, estimates: Array
) -> tuple[Array, Array]:
    """Each tile's group's, and its standard error. `ratios` is p·q; squares are in units of p."""
    logs = np.zeros(groups.max() + 1)
    for _ in range(NEWTON_STEPS):
        ratio = ratios * np.exp(logs)[groups]
        share = ratio / (1 + ratio)
        slope = share - errors * ratio + (estimates / share - 1) * (1 - share)
        curvature = np.bincount(groups.ravel(), (share**2 + (1 - share) ** 2).ravel()) + 1
        step = np.bincount(groups.ravel(), slope.ravel()) / curvature
        # A variance that is k times too small has a slope of k - 1, and needs a step of log k.
        logs += np.sign(step) * np.log1p(np.abs(step))
    return logs[groups], np.sqrt(2 / curvature)[groups]


def _bands(information: Array) -> Array:
    """A number for each band (input, 1, frequency). They are narrow where the input falls off."""
    inputs, count, frame = information.shape
    levels = np.log(information.mean(1))
    distance = np.abs(np.diff(levels, prepend=levels[:, :1])) + count / SETTINGS.tiles_pooled
    distance[:, 1:3] += 1  # few inputs have much power right down to zero frequency
    bands = np.cumsum(distance.clip(max=1), axis=1).astype(int) + (frame + 1) * np.c_[:inputs]
    return bands[:, None]


def along(equations: Equations, weights: Array, prior: Array, information: Array) -> Array:
    """The exact posterior covariance of each tile with Σ weights·tile."""
    guess = np.sum(weights**2 * prior / (1 + prior * information))
    scale = np.sqrt((1 + np.sum(decided(prior, information))) / guess)
    return solve(equations, scale * weights, prior, information, None).mean / scale
