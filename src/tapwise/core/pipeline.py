"""The pipeline that `fit` and `track` both run. `analyse` lists its stages.

What differs between the two is a `Method`, and the `Fitted` model that its estimator returns.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np
import xarray as xr

from tapwise.core.align.alignment import Alignment, align
from tapwise.core.align.drift import Drift, drift_left
from tapwise.core.constants import MOST_REFITS
from tapwise.core.diagnostics import held_out
from tapwise.core.diagnostics.common_checks import without_explained_spikes
from tapwise.core.findings import Finding, report, with_findings
from tapwise.core.options import Options
from tapwise.core.records.decimation import decimated
from tapwise.core.records.signals import Paired, Records
from tapwise.core.results.posterior_dataset import with_drift
from tapwise.core.screen.cleaning import cleaned
from tapwise.core.screen.screening import Screening


class Fitted(held_out.Scorable, Protocol):
    """A model of every output. The base classes list what screening and holding out need."""

    def checks(self, alignment: Alignment) -> list[Finding]:
        """Each failure names the output that it concerns as its `channel`."""

    def stored(self, alignment: Alignment) -> xr.Dataset:
        """The posterior in the user's units, without findings."""


F = TypeVar("F", bound=Fitted)


def analyse(method: "Method[F]", paired: Paired) -> xr.Dataset:
    """The stored form of the posterior, from records that are `paired` on one time grid."""
    # Decimate, clean and align.
    given = decimated(paired, method.options.decimate)
    paired = cleaned(given, method.options.noise_of(given.inputs.names))
    alignment = align(paired, method.options, method.longest_response(paired))
    alignment = replace(alignment, source=given)  # by which `predict` knows the fitted input
    alignment = alignment.shortened(method.useful_lengths(alignment))
    # Plan, estimate without the bad samples, and revise the plan if the fit shows a need.
    estimator = method.plan(alignment)
    attempt = method.revise(method.estimate(alignment, estimator))
    # Check and store.
    findings = [*paired.findings, *attempt.findings]
    dataset = attempt.stored()
    # Score held-out data.
    if method.options.holdout:
        scores, poor_scores = held_out.score(attempt.screening)
        dataset["held_out_fit"] = "output", scores, {"units": "%"}
        findings += poor_scores
    # Report.
    report(*findings)
    return with_findings(dataset, findings)


@dataclass(frozen=True)
class Attempt(Generic[F]):
    """One estimator's fit to the screened records."""

    alignment: Alignment
    screening: Screening[F]

    @cached_property
    def findings(self) -> list[Finding]:
        checks = self.screening.fitted.checks(self.alignment)
        return without_explained_spikes(self.alignment.findings + self.screening.findings + checks)

    @property
    def has_failed(self) -> bool:
        return any(finding.severity == "failure" for finding in self.findings)

    def stored(self) -> xr.Dataset:
        dataset = with_drift(self.screening.fitted.stored(self.alignment), *self.alignment.drift)
        rate = self.alignment.source.sample_rate
        return dataset if rate is None else dataset.assign_attrs(sample_rate=float(rate))


class Method(ABC, Generic[F]):
    """The stages in which `fit` and `track` differ."""

    refines_drift = False
    """Whether the fitted response measures a clock drift again. A changing one would absorb it."""

    def __init__(self, options: Options) -> None:
        self.options = options

    def longest_response(self, paired: Paired) -> int | None:
        """The most taps that may be fitted, if there is a limit."""
        return self.options.taps

    @abstractmethod
    def useful_lengths(self, alignment: Alignment) -> list[int]:
        """How many samples of each record to keep, where input and output differ in length."""

    @abstractmethod
    def plan(self, alignment: Alignment) -> Callable[[Records, Records], F]:
        """The estimator. Screening calls it again for each fault that it suspects."""

    @abstractmethod
    def revise(self, attempt: Attempt[F]) -> Attempt[F]:
        """A better attempt under another plan, if this one shows a need; or else this one."""

    def estimate(
        self, alignment: Alignment, estimator: Callable[[Records, Records], F]
    ) -> Attempt[F]:
        screening = Screening(alignment.inputs, alignment.outputs, estimator)
        for _ in range(MOST_REFITS if self.refines_drift and alignment.drift.rate else 0):
            rate, lengths = alignment.drift.rate, alignment.outputs.lengths
            longest = int(np.argmax(lengths))
            y, start = screening.records[1].arrays[longest][:, 0], sum(lengths[:longest])
            left = drift_left(y, screening.fitted.simulated[start : start + len(y), 0])
            if not abs(left.rate) > left.std:
                return Attempt(replace(alignment, drift=Drift(rate, np.hypot(*left))), screening)
            alignment = alignment.with_drift(Drift(rate + left.rate, left.std))
            screening = Screening(alignment.inputs, alignment.outputs, estimator)
        return Attempt(alignment, screening)
