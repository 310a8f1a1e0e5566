"""Deciding whether a record was taken under feedback, and fitting the plant if it was."""

from typing import Literal

import numpy as np

from tapwise.core.constants import STRONG_EVIDENCE
from tapwise.core.diagnostics.input_models import InputModels, input_models
from tapwise.lti.engines.interface import Engine, Response, Task
from tapwise.lti.settings import SETTINGS

# "instant": the controller reads the present output, so the plant's lag 0 is held at zero.
# "delayed": it reads only earlier outputs. "unexcited": the input is nothing but its answer.
# "unmodelled": there is feedback, and the engine cannot allow for it.
Loop = Literal["open", "instant", "delayed", "unexcited", "unmodelled"]


def response_and_loop(engine: Engine, task: Task) -> tuple[Response, Loop]:
    response, first = engine.fit(task), task.lags.start
    # After a hit the hammer's sensor feels the structure ring, and that is no controller.
    is_struck = task.alignment.survey.kind == "hits" and response.ringing_time
    if is_struck or not engine.is_tested_for_feedback:
        return response, "open"
    tests = task.residual_tests(response)
    follows_noise = tests.input_follows_noise()
    follows_at_once = first == 0 and tests.follows_small_input_moves()
    has_lag_zero = first == 0 and response.has_direct_term
    if not (follows_noise or follows_at_once or has_lag_zero):
        return response, "open"

    models = [
        model for k in range(task.inputs) if (model := input_models(task.signals, k, task.output))
    ]
    if any(model.is_determined for model in models):
        return response, "unexcited"
    if not (follows_noise or follows_at_once or any(model.instant_limit > 0 for model in models)):
        return response, "open"
    instant = engine.fit_closed_loop(task, max(first, 1)) if first >= 0 else None
    if instant is None or not _is_credible(task, instant, models):
        is_instant = instant is None and has_lag_zero and follows_at_once
        if is_instant or tests.has_biasing_feedback():
            return engine.best_predictor(task, response), "unmodelled"
        return response, "open"

    # Each hypothesis is scored on the output given the input, and on the input given the output.
    instant_total = instant.score + sum(max(model.instant, model.alone) for model in models)
    open_total = response.score + sum(model.alone for model in models)
    allowance = SETTINGS.instant_allowance * tests.rows.sum()
    if follows_at_once and instant_total > open_total - allowance:
        return instant, "instant"
    if not follows_noise:
        # With a long noise filter, the loop may win only by describing a test signal better.
        is_simpler = len(instant.decomposition.noise_filter) <= SETTINGS.short_noise + 1
        # The false direct term has the controller's sign, and a controller opposes the plant.
        opposes = np.any((response.taps.mean[:, 0] * instant.taps.gain).real < 0)
        is_loop = is_simpler and opposes and instant_total > open_total + STRONG_EVIDENCE
        return (instant, "instant") if is_loop else (response, "open")
    delayed = engine.fit_closed_loop(task, first) if has_lag_zero else None
    if delayed is not None:
        delayed_total = delayed.score + sum(max(model.delayed, model.alone) for model in models)
        if delayed_total > instant_total + 2 * STRONG_EVIDENCE:
            # Slow sampling looks the same. If allowing for it changes nothing, say nothing.
            shift = np.abs(delayed.taps.gain - response.taps.gain) ** 2
            is_slight = np.all(shift < response.taps.gain_variance)
            return (response, "open") if is_slight else (delayed, "delayed")
    return instant, "instant"


def _is_credible(task: Task, fit: Response, models: list[InputModels]) -> bool:
    """Whether a fit under feedback has the right noise model, without which it is biased.

    If neither the noise nor the controller has a short description, this is no ordinary loop.
    """
    order, share = task.residual_tests(fit).noise_left()
    is_short = all(
        model.is_short for model in models if model.instant > model.alone + STRONG_EVIDENCE
    )
    return share > SETTINGS.white_enough and (order < SETTINGS.long_noise or is_short)
