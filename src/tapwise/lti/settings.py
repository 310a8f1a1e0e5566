"""The constants of `fit` that belong to no engine: its choice among them, and its checks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FitSettings:
    # Kernel or poles
    routine_samples: int = 2**17
    """On a longer record the poles engine is the slow one, and runs only if the kernel leaves a
    doubt."""
    contender_margin: float = 6.0
    """In log evidence. Other kernels, or more taps, rarely add more to the first kernel's score."""

    # Long or not
    fewest_long_samples: int = 2048
    """A shorter record cannot show a response too long for a kernel."""
    long_extent: int = 384
    """Lags. If the survey sees the response for longer, the long engine is tried first."""
    most_modes: int = 16
    """The poles engine rarely finds more."""
    leading_weight: float = 0.25
    """From this weight the poles engine, which uses every row, describes the result."""
    surely_less_noise: float = 0.99
    """The ratio of squared errors from which a fit by the long engine, whose evidence is only
    approximate, counts as the better one."""

    # Feedback
    white_enough: float = 0.9
    """If a longer noise filter leaves less than this share of the variance, a closed-loop fit is
    biased."""
    short_noise: int = 4
    """The highest noise order with which a loop counts as the simpler hypothesis."""
    long_noise: int = 12
    """From this order on, a loop is believed only if its controller is simple."""
    instant_allowance: float = 0.05
    """In log evidence per row. Gaussian scores cannot see that the input's small moves follow the
    noise, so the loop is given this much when they do."""

    # A late input
    input_leads: tuple[int, ...] = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
    """Samples, that ARX tries. Its own lags cover those in between."""

    # The record's own scatter
    block_counts: tuple[int, ...] = (2, 4, 12)
    """Two blocks show a slow change best, and a dozen measure a fast one well."""


SETTINGS = FitSettings()
