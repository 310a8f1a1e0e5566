"""A radio channel as a few paths, each with its own delay, Doppler shift and Doppler spread.

The taps that were tracked with one timing for all show where the paths are:

1. Lags are kept that the output cannot do without.
2. Neighbouring lags that move together become one path, as a delay between two samples makes them.
3. Each path is turned back by its Doppler shift, and gets its own variance and timing.
"""

import logging
from dataclasses import replace

import numpy as np
from scipy import fft, linalg

from tapwise.core.constants import ROUNDING, STOP_BAND, STRONG_EVIDENCE
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.spline.model.gp import Fluctuation
from tapwise.ltv.engines.spline.model.paths import Paths
from tapwise.ltv.engines.spline.model.solved import Solved
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.engines.spline.tuning import search
from tapwise.ltv.engines.spline.tuning.excitation import tap_gram
from tapwise.ltv.engines.spline.tuning.own_timing import retimed, within_reach
from tapwise.ltv.engines.spline.tuning.structure import Structured

log = logging.getLogger(__name__)


def as_paths(solved: Solved) -> Structured | None:
    """None if no tap stands out."""
    log.info("separating the paths")
    tracked = _TrackedTaps(solved)
    if not (kept := tracked.needed_taps()):
        return None
    single = tracked.units[:, kept]
    merged, price = tracked.merged(kept)
    trials = [tracked.model(single, 0.0)]
    if price:
        trials.append(tracked.model(merged, price))
    start = max(trials, key=lambda trial: trial.score)
    choice = _retuned(start.choice)
    # Without their shifts, smooth paths may need far fewer knots; and faster ones, more.
    fastest = min(timing.time_scale / (1 + timing.damping) for timing in choice.fluctuation.own)
    spacings = search.spacings(choice.grid.design)
    spacing = int(np.clip(fastest / SETTINGS.knots_per_radian, spacings[-1], spacings[0]))
    if not 2 / 3 < spacing / choice.grid.spacing < 3 / 2:
        choice = search.best_of(choice, _retuned(_respaced(choice, spacing)))
    return replace(start, choice=_retuned(choice))


def left_out(solved: Solved, paths: Paths) -> Array:
    """The second moment, across the active taps, of what was tracked outside the `paths`."""
    tracked = _TrackedTaps(solved)
    made = tracked.output_of(paths.directions)
    rest = (
        tracked.units @ linalg.pinv(tracked.atoms) @ (np.eye(len(made)) - made @ linalg.pinv(made))
    )
    return rest @ tracked.energy @ rest.conj().T


def _retuned(choice: search.Choice) -> search.Choice:
    if choice.log_evidence == -np.inf:
        return choice
    return search.best_of(choice, choice.grid.under(retimed(choice.solved())))


def _respaced(choice: search.Choice, spacing: int) -> search.Choice:
    own = tuple(within_reach(timing, spacing) for timing in choice.fluctuation.own)
    return search.KnotGrid(choice.grid.design, spacing).under(replace(choice.fluctuation, own=own))


class _TrackedTaps:
    """A posterior in coordinates where a squared distance is a loss of log likelihood.

    Paths are made of the `units` (active tap, any), which are taps if all of those were fitted.
    """

    def __init__(self, solved: Solved) -> None:
        self._solved, self._design, count = solved, solved.design, solved.design.taps
        powers, axes = linalg.eigh(solved.statistics.static[:count, :count])
        root = (axes * np.sqrt(powers.clip(min=0) / solved.static.noise_variance)).conj().T
        averages = solved.time_averages()
        self.energy, self._error = (
            root @ m @ root.conj().T for m in (averages.second_moment, averages.error)
        )
        directions, gram = self._design.basis.directions, tap_gram(self._design)
        self.units, self._places = np.eye(len(directions)), self._design.support
        if np.vdot(directions, gram @ directions).real < (1 - STOP_BAND) * gram.trace().real:
            self.units, self._places = directions, np.zeros(count)  # single taps are out of reach
        self._projection = root @ directions.conj().T
        self.atoms = self._projection @ self.units  # what each would add
        self._knot_values = solved.solution.coefficients @ root.T

    def output_of(self, directions: Array) -> Array:
        return self._projection @ directions

    def needed_taps(self) -> list[int]:
        """By forward selection. A tap goes again if later ones have made it needless."""
        sizes = np.sum(np.abs(self.atoms) ** 2, axis=0) + 1e-300
        noise = _along(self.atoms, self._error) / sizes
        prices = np.log(len(sizes)) + STRONG_EVIDENCE + SETTINGS.noise_margin * noise
        kept: list[int] = []
        for _ in range(2 * len(sizes)):
            new = self.atoms - self.atoms[:, kept] @ linalg.pinv(self.atoms[:, kept]) @ self.atoms
            lengths = np.sum(np.abs(new) ** 2, axis=0) + ROUNDING**0.5 * sizes
            gains = _along(new, self.energy) / lengths
            if not np.any(gains > prices):
                break
            kept.append(int(np.argmax(gains - prices)))
            duals = linalg.pinv(self.atoms[:, kept])
            losses = np.vecdot(duals, duals @ self.energy).real / np.vecdot(duals, duals).real
            if np.any(losses < prices[kept]):
                del kept[np.argmin(losses - prices[kept])]
        return sorted(kept)

    def merged(self, kept: list[int]) -> tuple[Array, float]:
        """Directions (active tap, path) within each cluster of lags, and their price."""
        duals, directions, price = linalg.pinv(self.atoms[:, kept]), [], 0.0
        gaps = np.diff(self._places[kept]) > SETTINGS.cluster_gap
        for cluster in np.split(np.arange(len(kept)), 1 + np.flatnonzero(gaps)):
            taps = np.array(kept)[cluster]
            found, energies = self._separated(self.atoms[:, taps], duals[cluster])
            directions.append(self.units[:, taps] @ found)
            # Occam's factor for each direction's weights, which its energy pins down.
            free = len(taps) - 1 - np.arange(len(energies))
            price += float(free @ np.log1p(energies[::-1] / len(taps)))
        return np.hstack(directions), price

    def _separated(self, atoms: Array, duals: Array) -> tuple[Array, Array]:
        """The principal directions that stand out, turned so that each has its own Doppler shift.

        Also gives their energies, the largest last.
        """
        metric = np.linalg.qr(atoms, mode="r")
        reading = metric @ duals
        energies, axes = linalg.eigh(reading @ self.energy @ reading.conj().T)
        noise = _along(axes, reading @ self._error @ reading.conj().T)
        is_clear = energies > 2 * len(energies) + SETTINGS.noise_margin * noise
        is_clear[-1] = True
        axes, sizes = axes[:, is_clear], np.sqrt(energies[is_clear])
        values = self._knot_values @ reading.T @ axes.conj() / sizes
        advance = values[1:].T @ values[:-1].conj()
        turn = linalg.eigh((advance - advance.conj().T) / 2j)[1]
        directions = linalg.solve_triangular(metric, axes * sizes @ turn)
        return directions / np.linalg.norm(directions, axis=0), sizes**2

    def model(self, directions: Array, price: float) -> Structured:
        """With each path's shift, and a first guess of its variance."""
        solved, spacing = self._solved, self._solved.solution.knots.spacing
        values = self._knot_values @ linalg.pinv(self.output_of(directions)).T
        shifts = np.array([_doppler_shift(path) for path in values.T])
        values = values * np.exp(-2j * np.pi * np.outer(np.arange(len(values)), shifts))
        variances = np.var(values, axis=0) / solved.static.noise_variance + 1 / len(
            self._design.usable
        )
        design = replace(self._design, paths=Paths.along(directions, shifts / spacing))
        timing = solved.fluctuation.timing
        start = Fluctuation(np.diag(variances), *timing[:2], (timing,) * len(shifts))
        price += design.price * (len(shifts) - 1)
        return Structured(search.KnotGrid(design, spacing).under(start), price)


def _along(columns: Array, matrix: Array) -> Array:
    """cᴴ·matrix·c for each column c."""
    return np.sum(columns.conj() * (matrix @ columns), axis=0).real


def _doppler_shift(values: Array) -> float:
    """In cycles per knot: that of a steady part if it is most of the power, or else the centre.

    It is 0 where the spectrum is much wider than its shift, or the record cannot resolve that.
    """
    size = 2 * fft.next_fast_len(8 * len(values))
    frequency, steady = fft.fftfreq(size), np.abs(fft.fft(values, size)) ** 2
    power = np.abs(fft.fft(values * np.hanning(len(values) + 2)[1:-1] ** 0.5, size)) ** 2 + 1e-300
    shift = np.average(frequency, weights=power)
    spread = np.sqrt(np.average((frequency - shift) ** 2, weights=power))
    if steady.max() > len(values) * np.vdot(values, values).real / 2:
        shift, spread = frequency[steady.argmax()], 0.0
    return float(shift * (abs(shift) > max(spread / 3, 1 / len(values))))
