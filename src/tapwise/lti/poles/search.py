"""A greedy search over orders, dead times, initial states and baselines, by their evidence."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from tapwise.core.arrays import Array, delayed
from tapwise.core.whitening import WHITE, Whitener
from tapwise.lti.poles import guesses
from tapwise.lti.poles.basis import time_constants
from tapwise.lti.poles.problem import Problem, Structure
from tapwise.lti.poles.refine import refine, stepped
from tapwise.lti.poles.regression import Point, Regression

log = logging.getLogger(__name__)
BY_SCORE = attrgetter("score")
HIGHEST_ORDER, MOST_EXTRA_TAPS = 40, 6
MOST_COLUMN_VALUES = 2**25
ROWS_PER_COEFFICIENT = 5
MOST_ROUNDS = 40
FEW_POLES, FAR_BEHIND = 10, 30.0
# In values of columns built. It is some five seconds, but counted so that results do not vary.
MOST_WORK, STEP_OVERHEAD = 2e8, 2e4
WORTH_A_MOVE = 0.3  # in log evidence
WORTH_KEEPING = 9.0
FAR_STEPS = 2
HIDING_RATIO = 1.2  # of the residual's variance to its innovations'
LARGE_GAIN = 0.1  # in the log of the residual's variance
WANDERS = (0, 3, 8, 20)
NEAR_ENOUGH = 3  # samples of dead time that extra poles and taps can make up for


class Move(NamedTuple):
    structure: Structure
    point: Point
    far_steps: int = 0
    margin: float = WORTH_KEEPING / 3  # below the best score, down to which it is worth refining


class Hints(NamedTuple):
    """What the kernel engine found.

    Attributes:
        onsets: Each input's dead time, if it stood out.
        rival: Its score. The search ends early if many poles fall far short of that.
        effort: The share of the usual work to spend.
        taps: If not zero, start from so many free taps and one slow lag.
    """

    onsets: list[int | None]
    rival: float = -np.inf
    effort: float = 1.0
    taps: int = 0


def plausible_models(problem: Problem, hints: Hints) -> list[Regression]:
    """The models that come near the best one, best first."""
    search, onsets = Search(problem, hints), hints.onsets
    earliest = (problem.delays[0],) * problem.inputs
    stretch = max(problem.stretches, key=lambda own: np.var(own.u, axis=1).sum() * len(own.y))
    scans = [guesses.dead_time(u, stretch.y, stretch.known, problem.delays) for u in stretch.u]
    scanned = tuple(delay for delay, _ in scans)
    hinted = tuple(
        scan if hint is None else int(np.clip(hint, earliest[0], problem.delays[-1]))
        for hint, scan in zip(onsets, scanned, strict=True)
    )
    constant = max(constant for _, constant in scans)
    if hints.taps:
        search.climb(hinted, problem.longest / 20, taps=hints.taps)
        return sorted(search.models.values(), key=BY_SCORE, reverse=True)
    search.climb(hinted, constant)
    # A dead time that is far too late or too early is beyond the reach of small moves.
    for delays in (scanned, earliest):
        is_confirmed = None not in onsets and _near(search.best.structure.delays, hinted)
        if not is_confirmed and not any(_near(delays, own) for own in search.origins):
            search.climb(delays, constant)
    # After a few steps, slow modes and trends can imitate a drift well enough to block it.
    may_wander = problem.offset and not problem.noise_is_given and problem.has_few_events
    if may_wander and not search.best.structure.wander:
        search.climb(search.best.structure.delays, constant, wander=WANDERS[-2])
    return sorted(search.models.values(), key=BY_SCORE, reverse=True)


def _near(delays: tuple[int, ...], others: tuple[int, ...]) -> bool:
    return np.abs(np.subtract(delays, others)).max() <= NEAR_ENOUGH


def _largest(residuals: list[Array]) -> int:
    return int(np.argmax([np.vdot(own, own).real for own in residuals]))


class Search:
    """`models` holds the best fit of each structure and order that is still plausible."""

    def __init__(self, problem: Problem, hints: Hints) -> None:
        self.problem, self.origins = problem, list[tuple[int, ...]]()
        self.models: dict[tuple[Structure, int], Regression] = {}
        samples = sum(len(stretch.y) for stretch in problem.stretches)
        self._hints, self._work = hints, 0.0
        self._most_filters = min(
            HIGHEST_ORDER,
            problem.rows // (ROWS_PER_COEFFICIENT * (problem.inputs + 1)),
            MOST_COLUMN_VALUES // (samples * (problem.inputs + 2)),
        )

    @property
    def best(self) -> Regression:
        return max(self.models.values(), key=BY_SCORE)

    @property
    def _is_spent(self) -> bool:
        fit = self._fit
        is_hopeless = (
            fit.basis.order > FEW_POLES and self.best.score < self._hints.rival - FAR_BEHIND
        )
        return is_hopeless or self._work > MOST_WORK * self._hints.effort

    def climb(self, delays: tuple[int, ...], time_constant: float, **features: Any) -> None:
        """From one lag and a structure's `features`, take moves while they raise the score."""
        if self.models and self._is_spent:
            return
        self.origins.append(delays)
        self._stand_at(self._first_model(delays, time_constant, features))
        kinds: list[Callable[[], Iterator[Move]]] = [
            self._more_modes,
            self._other_starts,
            self._other_delays,
            self._more_lags,
            self._other_baselines,
            self._fewer_modes,
            self._modes_hidden_in_noise,
        ]
        idle = 0
        for kind in kinds * MOST_ROUNDS:
            idle += 1
            while any(map(self._improves, kind())):
                idle = 1
            if idle == len(kinds) or self._is_spent:
                break

    def _first_model(
        self, delays: tuple[int, ...], time_constant: float, features: dict[str, Any]
    ) -> Regression:
        problem, ones = self.problem, np.ones(self.problem.inputs)
        outputs = [stretch.y for stretch in problem.stretches]
        zeros = [np.zeros_like(y) for y in outputs]
        pole = np.array([np.exp(-1 / time_constant)])
        point = Point(pole, WHITE, 0.1, zeros, outputs, 0 * ones, ones)
        levels = problem.offset and sum(not own.elapsed for own in problem.stretches) > 1
        fits = []
        for start in (own for own in problem.starts[:2] if own != "unsettled"):
            structure = Structure(delays, start, levels=levels, **features)
            settled = stepped(Regression(problem, structure, point), 0.0, refit_noise=False)
            fits.append(refine(problem, structure, settled, to_beat=np.inf)[0])
        first = max(fits, key=BY_SCORE)
        return self._keep(refine(problem, first.structure, first.point, to_beat=-np.inf)[0])

    def _stand_at(self, fit: Regression) -> None:
        self._fit, self._point = fit, stepped(fit, 0.0)
        log.info("fitting %d poles", fit.basis.order)

    def _improves(self, move: Move) -> bool:
        standing = self._fit.score
        fit = self._refined(self.problem, move, standing - move.margin)
        if fit is None or self._keep(fit).score < standing + WORTH_A_MOVE:
            return False
        self._stand_at(fit)
        return True

    def _refined(self, problem: Problem, move: Move, to_beat: float) -> Regression | None:
        size = len(move.point.poles) + move.structure.taps
        if size > max(self._most_filters, 1) + self._hints.taps or not (
            size or move.structure.integrates
        ):
            return None
        if self._is_spent:
            return None
        try:
            fit, steps = refine(problem, *move[:2], to_beat=to_beat, far_steps=move.far_steps)
        except np.linalg.LinAlgError:  # poles that rounding cannot tell apart
            return None
        self._work += steps * sum(block.columns.size + STEP_OVERHEAD for block in fit.blocks)
        return fit

    def _keep(self, fit: Regression) -> Regression:
        key = (fit.structure, fit.basis.order)
        self.models[key] = max(fit, self.models.get(key, fit), key=BY_SCORE)
        least = self.best.score - WORTH_KEEPING
        self.models = {key: own for key, own in self.models.items() if own.score > least}
        return fit

    def _move(self, poles: Array | None = None, far_steps: int = 0, **changes: Any) -> Move:
        point = self._point if poles is None else replace(self._point, poles=poles)
        return Move(replace(self._fit.structure, **changes), point, far_steps)

    def _with(self, *poles: complex) -> Array:
        return np.append(self._point.poles, poles)

    def _shifted(self, shift: int) -> tuple[int, ...]:
        allowed = self.problem.delays
        return tuple(
            min(max(d + shift, allowed[0]), allowed[-1]) for d in self._fit.structure.delays
        )

    def _new_mode(self, fit: Regression, point: Point) -> Array:
        index = _largest(point.residuals)
        stretch = self.problem.stretches[index]
        inputs = Whitener(point.noise, np.ones(len(stretch.y), bool))
        residual = Whitener(point.noise, stretch.known)(point.residuals[index][None])[0]
        pole = guesses.next_pole(
            inputs(stretch.u - fit.before(stretch)[:, None]), fit.structure.delays, residual
        )
        return np.append(
            point.poles, [pole] if self.problem.is_complex else [pole, pole.conjugate()]
        )

    def _slow_lag(self, point: Point) -> Array:
        slowest = time_constants(point.poles).max(initial=1.0)
        constant = max(4 * slowest, (slowest * self.problem.longest) ** 0.5)
        return np.append(point.poles, np.exp(-1 / constant))

    def _more_modes(self) -> Iterator[Move]:
        yield self._move(self._new_mode(self._fit, self._point), FAR_STEPS)

    def _more_lags(self) -> Iterator[Move]:
        structure = self._fit.structure
        yield self._move(self._slow_lag(self._point))
        fast = time_constants(self._point.poles).min(initial=self.problem.longest) / 5
        yield self._move(self._with(np.exp(-1 / fast)), FAR_STEPS)
        # A fast lag looks like a dead time of about its time constant.
        room = max(structure.delays) - self.problem.delays[0]
        for traded in sorted({int(min(own, room)) for own in (fast / 2, 2 * fast)} - {0}):
            lag = np.exp(-1 / traded)
            yield self._move(self._with(lag), delays=self._shifted(-traded))._replace(
                margin=WORTH_KEEPING
            )
        if structure.taps < MOST_EXTRA_TAPS:
            yield self._move(taps=structure.taps + 1)

    def _modes_hidden_in_noise(self) -> Iterator[Move]:
        """The noise filter takes up the modes that a model lacks, and then no single one repays its
        cost. So add modes as if the noise were white, for as long as the simulation gains much.
        """
        if self._point.noise.order == 0:
            return
        start, white = self._fit, replace(self.problem, noise_order=0, feedback=False)
        structure = replace(start.structure, wander=0)
        fit = first = Regression(white, structure, replace(self._point, noise=WHITE))
        if first.noise_variance < HIDING_RATIO * start.noise_variance:
            return
        while fit.basis.size + 2 <= self._most_filters:
            point = stepped(fit, 0.0)
            with_mode = replace(point, poles=self._new_mode(fit, point))
            options = [
                Move(fit.structure, with_mode),
                Move(fit.structure, with_mode, FAR_STEPS),
                Move(fit.structure, replace(point, poles=self._slow_lag(point))),
                *self._rescans(fit, point),
            ]
            needed = fit.score + self.problem.half * fit.rows * LARGE_GAIN
            trials = (self._refined(white, move, needed) for move in options)
            better = next((own for own in trials if own and own.score > needed), None)
            if better is None:
                break
            fit = better
        if fit is not first:
            yield Move(fit.structure, stepped(fit, 0.0), margin=np.inf)

    def _rescans(self, fit: Regression, point: Point) -> Iterator[Move]:
        """Near a resonance's period, the dead time has many local optima."""
        index = _largest(point.residuals)
        stretch, delays = self.problem.stretches[index], fit.structure.delays
        if not fit.basis.size or len(stretch.y) > guesses.LONGEST_SCAN:
            return
        inputs = Whitener(point.noise, np.ones(len(stretch.y), bool))
        filtered = fit.basis.filter(inputs(stretch.u - fit.before(stretch)[:, None]))
        residual = Whitener(point.noise, stretch.known)(point.residuals[index][None])[0]
        coefficients = fit.weights[: fit.modal].reshape(len(delays), -1)
        found = tuple(
            guesses.dead_time_given_poles(
                own, residual + delayed(b @ own, delay), self.problem.delays
            )
            for own, b, delay in zip(filtered, coefficients, delays, strict=True)
        )
        for source, delay in enumerate(found):
            if abs(delay - delays[source]) > 1:
                moved = (*delays[:source], delay, *delays[source + 1 :])
                yield Move(replace(fit.structure, delays=moved), point)

    def _fewer_modes(self) -> Iterator[Move]:
        structure, poles = self._fit.structure, self._point.poles
        if structure.taps:
            yield self._move(taps=structure.taps - 1)
        for pole in self._weakest_poles():
            rest = poles[(poles != pole) & (self.problem.is_complex | (poles != pole.conjugate()))]
            yield self._move(rest)
            lag = int(np.real(np.sum(1 / (1 - poles)) - np.sum(1 / (1 - rest))))
            if 1 <= lag < time_constants(rest).max(initial=0):
                yield self._move(rest, delays=self._shifted(lag))
            if len(rest) == len(poles) - 2:
                yield self._move(np.append(rest, pole.real))
            if abs(pole) < 0.5 and structure.taps < MOST_EXTRA_TAPS:
                yield self._move(rest, taps=structure.taps + 1)

    def _weakest_poles(self) -> Array:
        """The pole whose place the data fix least, as a share of its distance from the circle."""
        if not self._fit.basis.order:
            return self._point.poles
        poles, variances = self._fit.pole_variances()
        loosest = poles[np.argmax(variances / (1 - np.abs(poles)) ** 2)]
        return self._point.poles[[np.abs(self._point.poles - loosest).argmin()]]

    def _other_delays(self) -> Iterator[Move]:
        structure, constant = self._fit.structure, time_constants(self._point.poles).max(initial=0)
        yield from self._rescans(self._fit, self._point)
        # A slow response's dead time may be many samples off, and one sample tells little.
        strides = [1] + [int(constant / own) for own in (30, 8) if constant >= 2 * own]
        for index, delay in enumerate(structure.delays):
            for shift in (sign * stride for stride in strides for sign in (-1, 1)):
                if delay + shift not in self.problem.delays:
                    continue
                delays = (*structure.delays[:index], delay + shift, *structure.delays[index + 1 :])
                # One more coefficient keeps all that the later start could describe.
                if shift == -1 and structure.taps < MOST_EXTRA_TAPS:
                    yield self._move(delays=delays, taps=structure.taps + 1)
                if shift == 1 and structure.taps:
                    yield self._move(delays=delays, taps=structure.taps - 1)
                yield self._move(delays=delays)

    def _other_starts(self) -> Iterator[Move]:
        for start in self.problem.starts:
            if start != self._fit.structure.start:
                yield self._move(start=start)._replace(margin=WORTH_KEEPING)

    def _other_baselines(self) -> Iterator[Move]:
        problem, structure, poles = self.problem, self._fit.structure, self._point.poles
        constants = time_constants(poles) * (np.abs(np.angle(poles)) < 10 / problem.longest)
        if structure.integrates:
            yield self._move(integrates=False, trend=self._fit.has_trend)
            yield self._move(self._with(np.exp(-1 / problem.longest)), integrates=False)
        elif constants.max(initial=0) > problem.longest / 8:
            slowest = poles[constants.argmax()]
            rest = np.delete(poles, constants.argmax())
            if not problem.is_complex:
                rest = np.where(rest == slowest.conjugate(), rest.real, rest)
            yield self._move(rest, integrates=True)
            if problem.offset and not structure.trend:
                yield self._move(rest, trend=True)
        if not problem.offset:
            return
        if len(problem.stretches) > 1 and not structure.integrates:
            yield self._move(levels=not structure.levels)
        yield self._move(trend=not structure.trend)
        if not problem.noise_is_given:
            yield from self._other_wanders()

    def _other_wanders(self) -> Iterator[Move]:
        """Less drift; and more, for as long as that stays plausible."""
        place = WANDERS.index(self._fit.structure.wander)
        if place:
            yield self._move(wander=WANDERS[place - 1])
        for wander in WANDERS[place + 1 :]:
            # A trend and the noise filter may have stood in for the drift.
            move = self._move(wander=wander, trend=False)._replace(margin=WORTH_KEEPING / 2)
            yield move
            trial = self.models.get((move.structure, len(move.point.poles)))
            if trial is None or trial.score < self._fit.score - WORTH_KEEPING / 3:
                return
