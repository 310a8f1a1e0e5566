"""The list of checks that every output of every result gets, whichever engine made it."""

from collections.abc import Callable

from tapwise.core.checks import linearity, relay, rivals, steadiness
from tapwise.core.checks.inspection import Inspection
from tapwise.core.findings import Finding
from tapwise.core.screen.screening import OUTPUT_SPIKE

Check = Callable[[Inspection], Finding | None]

# These name a cause, so each is reported.
CAUSES: list[Check] = [
    linearity.check_linearity,
    linearity.check_constancy,
    linearity.check_fluctuation,
    steadiness.check_ringing_left,
]
# Any fault may show in these. They run if nothing else has failed, and one finding is reported.
SYMPTOMS: list[Check] = [
    steadiness.check_against_a_constant,
    steadiness.check_steady_size,
    rivals.check_against_arx,
    steadiness.check_spikes,
]
# An engine's findings that void any other test of the response.
VOIDING = {"loop-unexcited", "feedback-unmodelled", "unstable-plant", "poor-excitation"}
# What an engine says about the shape of a response. That means nothing if there is none.
ABOUT_A_RESPONSE = {
    "feedback",
    "integrator",
    "not-settled",
    "taps-truncated",
    "response-cut-short",
    "residual-follows-input",
    "response-before-first-lag",
    "change-too-fast",
}


def checked(seen: Inspection, earlier: list[Finding]) -> list[Finding]:
    """The `earlier` findings that still stand, and those of the checks on this output."""
    if seen.told & VOIDING:
        return earlier
    found, void = [], set()
    if controlled := relay.check_on_off_control(seen):
        found, void = [controlled], ABOUT_A_RESPONSE
    elif seen.has_failed and seen.is_worse_than_a_constant:
        return earlier  # tests of such a prediction would name false causes
    elif absent := rivals.check_response(seen):
        found, void = [linearity.check_fluctuation(seen) or absent], ABOUT_A_RESPONSE
    elif seen.is_predictable:
        found = [finding for check in CAUSES if (finding := check(seen))]
        if not (found or seen.is_exact or seen.has_failed):
            found = [finding for check in SYMPTOMS if (finding := check(seen))]
            found = [finding for finding in found if finding.severity == "failure"][:1] or found[:1]
    # If the input explains them, large errors are no fault of the output's sensor.
    if seen.has_filled_input or any(each.code == "variance-follows-input" for each in found):
        void = void | {OUTPUT_SPIKE.code}
    kept = [each for each in earlier if each.channel != seen.name or each.code not in void]
    return kept + found
