"""Rounds that settle the long engine's noise model, prior and length together."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tapwise.core.numerics import frames
from tapwise.core.numerics.arrays import Array, running_mean
from tapwise.core.numerics.tiles import to_taps, to_tiles
from tapwise.lti.engines.long.decay import Decay, with_local_excess
from tapwise.lti.engines.long.settings import SETTINGS
from tapwise.lti.engines.long.solve import decided, efficiency, solve
from tapwise.lti.engines.long.whitened import Whitened

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Round:
    """Arrays are tiles (input, frame number, frequency).

    Attributes:
        colour: The spectrum of the noise that the filter has left.
        efficiency: The share of the data's nominal information that each tile gets.
        start: A guess at the mean.
    """

    data: Whitened
    colour: Array
    prior: Array
    efficiency: Array
    start: Array | None = None

    @cached_property
    def _solution(self) -> tuple[Array, bool]:
        # More noise at one frequency has the same effect on the mean as a tighter prior there.
        data, prior = self.data, self.prior / self.colour
        return solve(data.equations, data.cross, prior, data.information, self.start)

    @property
    def mean(self) -> Array:
        return self._solution[0]

    @property
    def has_converged(self) -> bool:
        return self._solution[1]

    @cached_property
    def information(self) -> Array:
        """What the data tell about each tile, as a precision."""
        return self.efficiency * self.data.information / self.colour

    @cached_property
    def decided(self) -> Array:
        return decided(self.prior, self.information)

    @cached_property
    def estimates(self) -> tuple[Array, Array]:
        """The square of each tile's estimate without the pull of its own prior, and its noise.

        Where the input barely reaches, the diagonal is too rough a guide. Trusting it there would
        raise the prior without end, so those tiles are given no weight.
        """
        data = self.data
        information = self.efficiency.clip(min=SETTINGS.least_efficiency) * data.information
        slope = data.cross - to_tiles(data.equations.gram(to_taps(self.mean)), data.frame)
        # The two forms are equal at the solution. Each magnifies the solver's error in one regime.
        pulls = np.abs(slope), np.abs(self.mean) * self.colour / self.prior
        squares = (np.abs(self.mean) + np.minimum(*pulls) / information) ** 2
        noise = self.colour * self.bursts / information
        return np.where(data.is_reached, squares, 0), np.where(
            data.is_reached, noise, SETTINGS.ignored_noise_ratio * noise.max()
        )

    @cached_property
    def residual(self) -> Array:
        return self.data.equations.residual(self.data.y, to_taps(self.mean))

    @cached_property
    def residual_powers(self) -> Array:
        return frames.powers(self.residual, self.data.frame)

    @cached_property
    def bursts(self) -> Array:
        """The factor by which unsteady noise is worse for each tile than for the rest of its band.

        After a sweep or a hit, a tile meets the noise only once, and could not be told from it.
        """
        if self.data.kind != "steady":
            return np.ones_like(self.prior)
        met = self.data.noise_by_tile(self.residual_powers)
        usual = self.data.noise_spectrum(self.residual_powers, np.zeros(self.data.frame))
        return (met / (self.data.smoothed(usual, None))).clip(min=1)

    @cached_property
    def variances(self) -> Array:
        """Each tile's error variance: what the prior leaves open, and what noise brings in."""
        return self.prior * (1 - self.decided) * (1 + self.decided * (self.bursts - 1))

    def noise_spectrum(self) -> Array:
        """The noise's spectrum, from the residual; or if the taps absorb that, from the last."""
        spectrum = self.data.noise_spectrum(self.residual_powers, self.decided.sum((0, 1)))
        if self.data.has_room.all():
            return spectrum
        squares, noise = self.estimates
        reached = self.data.is_reached
        last = reached & (
            np.cumsum(reached, 1) > (1 - SETTINGS.last_share) * reached.sum(1, keepdims=True)
        )
        width = 1 + 2 * int(SETTINGS.tiles_of_floor / (2 + 2 * last.sum((0, 1)).mean()))
        sums, counts = (
            running_mean(tiles.sum((0, 1)), width) for tiles in (last * squares / noise, last)
        )
        floor = self.colour * (sums + 1e-6) / (counts + 1e-6)
        return np.where(self.data.has_room, spectrum, floor)


def tune(data: Whitened, onset: int, most_frames: int, order: int | None) -> tuple[Round, int]:
    """The last round, and the number of frames in which the response shows above the noise.

    `data` has no noise filter yet. It grows up to `most_frames` while the response fills it.
    """
    last, decays = _least_squares(data, order), list[Decay]()
    for number in range(SETTINGS.most_rounds):
        data = last.data
        log.info("fitting %d taps", data.count * data.frame)
        spectrum = last.noise_spectrum()
        colour = data.smoothed(spectrum, order)
        squares, noise = last.estimates
        noise = noise * colour / last.colour
        decays = _tuned(decays, squares, noise, onset)
        smooth = [decay.variances() for decay in decays]
        prior = np.array(list(map(with_local_excess, smooth, squares, noise)))
        visible = _visible_frames(squares / noise, prior / noise)

        count, reach = data.count, data.layout.affordable(visible * data.frame)
        if SETTINGS.spare_length * visible >= count:
            count = min(int(SETTINGS.growth * count) + 1, most_frames)
        layout = data.layout
        if data.kind == "steady":  # sweeps and hits begin and end at rest
            layout = layout.tested(last.residual / colour.mean() ** 0.5, data.rows, reach)
        is_steady = np.mean(np.log(colour / last.colour) ** 2) < SETTINGS.settled_noise**2
        is_same = count == data.count and layout is data.layout
        if (number and is_steady and is_same) or number == SETTINGS.most_rounds - 1:
            break
        a, colour = data.filter_for(spectrum, order)
        decays = [decay.resized(count) for decay in decays]
        grown = np.array([decay.variances() for decay in decays])
        grown[:, : data.count] = prior
        last = _next_round(
            last, replace(data, layout=layout, a=a, count=count, reach=reach), colour, grown
        )
    prior = _with_hidden_tail(prior, noise, onset, visible)
    return Round(data, colour, prior, last.efficiency, last.mean), visible


def _least_squares(data: Whitened, order: int | None) -> Round:
    """A first fit, which takes the whole output for noise, under a prior that hardly matters."""
    spectrum = data.noise_spectrum(
        frames.powers(data.y * data.rows, data.frame), np.zeros(data.frame)
    )
    a, colour = data.filter_for(spectrum, order)
    data = replace(data, a=a)
    information = data.information / colour
    typical = np.maximum(
        information.max(1, keepdims=True), information.mean() * SETTINGS.faint_input
    )
    ones = np.ones_like(information)
    prior = np.where(data.has_room, SETTINGS.vague_prior, 1.0) / typical * ones
    return Round(data, colour, prior, ones, None)


def _tuned(decays: list[Decay], squares: Array, noise: Array, onset: int) -> list[Decay]:
    steps = SETTINGS.later_steps if decays else SETTINGS.first_steps
    decays = decays or [
        Decay.guessed(*by_input, onset) for by_input in zip(squares, noise, strict=True)
    ]
    return [decay.tuned(squares[k], noise[k], steps) for k, decay in enumerate(decays)]


def _next_round(last: Round, data: Whitened, colour: Array, prior: Array) -> Round:
    factor = efficiency(data.equations, prior / colour, data.information, len(data.y))
    start = np.pad(last.mean, [(0, 0), (0, data.count - last.data.count), (0, 0)])
    return Round(data, colour, prior, factor, start)


def _visible_frames(squares: Array, prior: Array) -> int:
    """Up to where further frames no longer repay their cost. Both are in units of the noise."""
    evidence = (squares * prior / (1 + prior) - np.log1p(prior)) / 2
    return int(np.cumsum(evidence.sum((0, 2)) - SETTINGS.frame_cost).argmax()) + 1


def _with_hidden_tail(prior: Array, noise: Array, onset: int, visible: int) -> Array:
    """The prior, with a slower decay under the noise, since real decays slow down there.

    Once nothing shows, it falls no faster than a power of the lag.
    """
    lost_at = np.minimum(np.median(noise, axis=1, keepdims=True), prior.max(1, keepdims=True))
    is_later = np.arange(prior.shape[1])[:, None] > prior.argmax(1, keepdims=True)
    prior = np.where(
        is_later & (prior < lost_at), lost_at * (prior / lost_at) ** SETTINGS.hidden_rate, prior
    )
    if visible >= prior.shape[1]:
        return prior
    age = max(visible - onset, 1) + np.arange(prior.shape[1] - visible)
    slowest = prior[:, [visible]] * (age[0] / age[:, None]) ** SETTINGS.hidden_tail_power
    return np.concatenate([prior[:, :visible], np.maximum(prior[:, visible:], slowest)], axis=1)
