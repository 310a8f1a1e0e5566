"""`tapwise.summary`: the few lines that the commands print about a result."""

from typing import Any

import numpy as np
import xarray as xr

from tapwise.core.constants import STRONG_EVIDENCE
from tapwise.core.findings import findings_of
from tapwise.io.saved.posteriors import dataset_of
from tapwise.present.dispersion_rows import dispersion_rows
from tapwise.present.fit_rows import response_rows, with_band
from tapwise.present.law_rows import law_rows
from tapwise.present.units import SLOWEST_IN_HZ, one, signal_unit, time_unit


class Text(str):
    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        """Jupyter shows it as lines, and not as a quoted string."""
        printer.text(self)


def summary(result: Any, *, warnings: bool = False) -> str:
    """The lines that the commands print about a result.

    Each ± is the half-width of a 95% band. Times come in a unit that suits them, and gains in the
    signals' own units, if those are known. In Jupyter, a posterior shows these lines by itself.

    Parameters
    ----------
    result : Posterior, TrackPosterior or xarray.Dataset
        From `fit`, `track`, `load` or `dispersion`.
    warnings : bool
        Whether to end with the result's warnings. The commands print them to standard error.

    Returns
    -------
    str

    Examples
    --------
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
    >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
    >>> print(tapwise.summary(tapwise.fit(u, y, taps=4, sample_rate=100)))
    4 taps, lags 0 to 3, at 100 Hz; ± is a 95% band
    y1:
      gain          1.5... ± 0.00..., from u1
      delay         1 samples (10 ms), from u1; dead time 0 to 10 ms
    ...
    """
    dataset = dataset_of(result)
    lines = (
        dispersion_rows(dataset) if dataset.attrs["kind"] == "dispersion" else _posterior(dataset)
    )
    found = findings_of(dataset)
    remarks = [f"Note: {finding}" for finding in found if finding.severity == "note"]
    remarks += [
        f"Warning: {finding}" for finding in found if warnings and finding.severity != "note"
    ]
    return Text(printable("\n".join([*lines, *dict.fromkeys(remarks)])))


def printable(text: object) -> str:
    """Without control characters, which a name from a file could use to drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in str(text))


def variation_verdict(log_bayes_factor: float) -> str:
    if abs(log_bayes_factor) < STRONG_EVIDENCE:
        return "undecided"
    return "varies in time" if log_bayes_factor > 0 else "static"


def _rate(result: xr.Dataset) -> str:
    if not (rate := result.attrs.get("sample_rate")):
        return ""
    if rate >= SLOWEST_IN_HZ:
        return f", at {rate:.7g} Hz" if rate < 1e7 else f", at {rate / 1e6:.7g} MHz"
    step, unit = time_unit(result, 1)
    return f", {step:.6g} {one(unit) if np.isclose(step, 1) else unit} apart"


def _posterior(result: xr.Dataset) -> list[str]:
    rate, lags = result.attrs.get("sample_rate"), result.lag.values
    lines = [f"{len(lags)} taps, lags {lags[0]} to {lags[-1]}{_rate(result)}; ± is a 95% band"]
    for index in range(result.sizes["output"]):
        output = result.isel(output=index)
        rows = response_rows(result, index)
        if result.carrier_offset:
            unit = "Hz" if rate else "cycles per sample"
            rows.append(("carrier", f"off by {with_band(result, 'carrier_offset')} {unit}"))
        colour = (
            f"autoregressive of order {int(output.noise_order)}" if output.noise_order else "white"
        )
        if "residual_power" in output:
            colour = "measured at each time and frequency"
            left = np.nansum(output.output_power) / np.nansum(output.residual_power)
            rows.append(("explained", f"{10 * np.log10(left):.1f} dB of the output"))
        noise = f"{float(output.noise_std):.3g} {signal_unit(output, 'output')}".strip()
        rows.append(("noise", f"std {noise}, {colour}"))
        if "prior" in output:
            rows.append(("prior", str(output.prior.item())))
        if "log_bayes_factor" in output:
            factor = float(output.log_bayes_factor)
            rows.append(("verdict", f"{variation_verdict(factor)} (log Bayes factor {factor:.1f})"))
            rows += law_rows(output) if "law_mean" in output and factor >= STRONG_EVIDENCE else []
        if "held_out_fit" in output:
            fit = float(output.held_out_fit)
            rows.append(("held-out fit", "too few samples" if np.isnan(fit) else f"{fit:.1f}%"))
        lines += [f"{output.output.item()}:", *(f"  {key:<13} {value}" for key, value in rows)]
    return lines
