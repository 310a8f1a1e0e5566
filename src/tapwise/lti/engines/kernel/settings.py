"""The kernel engine's tuning constants."""

from dataclasses import dataclass


@dataclass(frozen=True)
class KernelSettings:
    difference_step: float = 1e-5
    """The step of the finite difference that gives the prior's slope in a hyperparameter."""
    curvature_step: float = 0.05
    """The same for the evidence's curvature. It is larger, since it differences a difference."""
    prior_excess: float = 1.0
    """Real responses put their energy into resonances and slow modes that no kernel describes, so
    shrinkage biases them more than the model expects. This widens only what the prior decides."""
    hyperprior_variance: float = 9.0
    """Each hyperparameter is a logarithm, and is taken as known to a factor of about 20."""
    largest_condition: float = 1e14
    """A wider prior would lose the identity in I + GK to rounding."""
    tolerance: float = 0.01
    """In log evidence. Tuning stops at a smaller gain, which changes no band."""
    smallest_envelope: float = 1e-9
    """A floor on the decay. It keeps products away from subnormal numbers, which are very slow."""
    smallest_correlation: float = 1e-20
    """The same for the correlation between taps."""
    least_occam_cost: float = 6.0
    """In log evidence, for each input. It stands in for the hyperparameters' true cost in a
    draft."""


SETTINGS = KernelSettings()
