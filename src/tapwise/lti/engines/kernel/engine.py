"""The kernel engine. It is scored on every sample, so that its rivals can be compared with it."""

import logging
from dataclasses import replace

import numpy as np

from tapwise.core.diagnostics import tap_tests
from tapwise.core.diagnostics.common_checks import check_excitation
from tapwise.core.diagnostics.decomposition import Decomposition
from tapwise.core.diagnostics.residual_tests import ResidualTests
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import runs
from tapwise.core.numerics.gaussian import Gaussian
from tapwise.core.records.signals import Signals
from tapwise.core.screen.quantisation import coarse_step
from tapwise.lti.engines.dense import DenseEngine, finite_response
from tapwise.lti.engines.interface import Response, Task
from tapwise.lti.engines.kernel.evidence import TunedPrior
from tapwise.lti.engines.kernel.priors import PRIORS
from tapwise.lti.engines.kernel.selection import Kernel, log_evidence, tune_kernel
from tapwise.lti.engines.kernel.settings import SETTINGS

log = logging.getLogger(__name__)
KERNEL_UNSUITED = FindingType(
    "kernel-unsuited",
    "failure",
    "A kernel prior cannot fit {channel!r} with {cause}.",
    "Use the default prior, on a record with few gaps in its input.",
)


class KernelEngine(DenseEngine):
    priors = PRIORS

    def fit(self, task: Task) -> Response:
        return self.finish(task, self.tune(task, task.length))

    def tune(self, task: Task, length: int) -> Kernel:
        log.info("fitting %d taps", length)
        prior, order = task.options.prior, task.options.noise_order
        return tune_kernel(task.signals, task.output, task.lags[:length], prior, order)

    def finish(self, task: Task, kernel: Kernel) -> Response:
        """The posterior, lengthened until the response has died away."""
        while True:
            response = self.response(task, kernel, final=True)
            mean, std = response.taps.mean, response.taps.std
            # In much noise a smooth prior's tail may be real, although no tap is significant.
            is_smooth = (
                response.prior != "ridge" and tap_tests.significant(mean.ravel(), std.ravel()).any()
            )
            if kernel.lags == task.lags or not tap_tests.is_cut_short(mean, std / (1 + is_smooth)):
                return response
            kernel = self.tune(task, 2 * len(kernel.lags))

    def checks(self, task: Task, response: Response, tests: ResidualTests) -> list[Finding]:
        lags = task.lags[: response.taps.mean.shape[1]]
        found = check_excitation(task.name, task.signals, task.output, lags)
        if response.noise_variance < coarse_step(task.signals, task.output) ** 2 / 12:
            found.append(KERNEL_UNSUITED(task.name, cause="the sensor's coarse steps"))
        elif task.is_excited_too_early(lags):
            cause = "the input's changes so near the start, or a gap"
            found.append(KERNEL_UNSUITED(task.name, cause=cause))
        return found

    def response(self, task: Task, kernel: Kernel, *, final: bool) -> Response:
        """Unless `final`, the priors are not averaged, which is quick and enough for a score."""
        signals, output, tuned = task.signals, task.output, kernel.tuned
        tuned, posterior = kernel.averaged() if final else (tuned, kernel.evidence.posterior(tuned))
        response = finite_response(self, task, kernel.moments, kernel.a, posterior)
        cost = (
            kernel.evidence.occam_cost(tuned) if final else SETTINGS.least_occam_cost * task.inputs
        )
        score = _score(signals, output, kernel, tuned, posterior, response.decomposition)
        return replace(response, prior=tuned.priors[0].family, score=score - cost)


def _score(
    signals: Signals,
    output: int,
    kernel: Kernel,
    tuned: TunedPrior,
    posterior: Gaussian,
    decomposition: Decomposition,
) -> float:
    """Rows without a full history are charged for their simulation error, whitened.

    It falls as the history fills, so each run of them is split into blocks of doubling length, and
    each place in that order has a variance of its own.
    """
    half, moments, a = kernel.evidence.half, kernel.moments, kernel.a
    score = log_evidence(moments, a, tuned)
    score -= half * (len(a) - 1) * np.log(moments.rows)
    measured = signals.y.known[output] & np.logical_and.reduce(signals.u.known)
    error = (signals.y.values[output] - decomposition.simulated) * measured
    squares = np.abs(np.convolve(error, a)[: len(error)]) ** 2
    sums = np.append(0, np.cumsum(squares))
    spans = runs(measured & ~signals.rows(output, kernel.lags, moments.order))
    doubling = 2 ** np.arange(int(np.log2(np.diff(spans).max(initial=1))) + 2) - 1
    edges = np.minimum(spans[:, :1] + doubling, spans[:, 1:])
    counts, energies = np.diff(edges).sum(0), np.diff(sums[edges]).sum(0)
    variances = np.maximum(energies / counts.clip(min=1), posterior.noise_variance)
    return score - half * float(
        np.sum(counts * np.log(np.pi / half * variances) + energies / variances)
    )
