"""Bayesian impulse-response estimation.

The names in `__all__` are the public interface; submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tapwise.errors import TapwiseError, TapwiseWarning
from tapwise.version import __version__ as __version__

if TYPE_CHECKING:
    from tapwise.core.findings import Finding
    from tapwise.front.dispersion import dispersion
    from tapwise.front.export import export
    from tapwise.front.read import read
    from tapwise.io.saved.posteriors import load
    from tapwise.lti.fit import fit
    from tapwise.lti.result.posterior import Posterior
    from tapwise.ltv.posterior import TrackPosterior
    from tapwise.ltv.track import track
    from tapwise.paper.models import fit_flipout, track_amortized
    from tapwise.present.plots import plot
    from tapwise.present.summary import summary

__all__ = [
    "Finding",
    "Posterior",
    "TapwiseError",
    "TapwiseWarning",
    "TrackPosterior",
    "dispersion",
    "export",
    "fit",
    "fit_flipout",
    "load",
    "plot",
    "read",
    "summary",
    "track",
    "track_amortized",
]

# Imported on first use, so that `tapwise --help` does not wait for SciPy.
_HOMES = {
    "Finding": "core.findings",
    "Posterior": "lti.result.posterior",
    "TrackPosterior": "ltv.posterior",
    "dispersion": "front.dispersion",
    "export": "front.export",
    "fit": "lti.fit",
    "fit_flipout": "paper.models",
    "load": "io.saved.posteriors",
    "plot": "present.plots",
    "read": "front.read",
    "summary": "present.summary",
    "track": "ltv.track",
    "track_amortized": "paper.models",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tapwise' has no attribute {name!r}")
    return getattr(import_module(f"tapwise.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
