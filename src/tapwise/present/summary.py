"""The few lines that the commands print about a result."""

import numpy as np
import xarray as xr

from tapwise.core.constants import STRONG_EVIDENCE
from tapwise.core.findings import findings_of
from tapwise.ltv.law.estimate import with_law
from tapwise.ltv.long.stored import is_from_subbands, is_long
from tapwise.present.dispersion_rows import dispersion_rows
from tapwise.present.fit_rows import response_rows, with_band
from tapwise.present.law_rows import law_rows


def printable(text: object) -> str:
    """Without control characters, which a name from a file could use to drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in str(text))


def summarize(result: xr.Dataset) -> str:
    lines = dispersion_rows(result) if result.attrs["kind"] == "dispersion" else _posterior(result)
    notes = [f"Note: {finding}" for finding in findings_of(result) if finding.severity == "note"]
    return printable("\n".join(lines + list(dict.fromkeys(notes))))


def variation_verdict(log_bayes_factor: float) -> str:
    if abs(log_bayes_factor) < STRONG_EVIDENCE:
        return "undecided"
    return "varies in time" if log_bayes_factor > 0 else "static"


def _posterior(result: xr.Dataset) -> list[str]:
    has_law = result.attrs["kind"] == "track" and not is_long(result)
    result = with_law(result) if has_law else result
    rate, lags = result.attrs.get("sample_rate"), result.lag.values
    lines = [
        f"{len(lags)} taps, lags {lags[0]} to {lags[-1]}" + (f", at {rate:g} Hz" if rate else "")
    ]
    for index in range(result.sizes["output"]):
        output = result.isel(output=index)
        rows = response_rows(output)
        if result.get("carrier_offset", 0.0):
            unit = "Hz" if rate else "cycles per sample"
            rows.append(("carrier", f"off by {with_band(result, 'carrier_offset')} {unit}"))
        colour = (
            f"autoregressive of order {int(output.noise_order)}" if output.noise_order else "white"
        )
        if is_from_subbands(result):
            colour = "measured at each time and frequency"
            left = np.nansum(output.output_power) / np.nansum(output.residual_power)
            rows.append(("explained", f"{10 * np.log10(left):.1f} dB of the output"))
        rows.append(("noise", f"std {float(output.noise_std):.3g}, {colour}"))
        if result.attrs["kind"] == "fit":
            rows.append(("prior", str(output.prior.item())))
        else:
            factor = float(output.log_bayes_factor)
            rows.append(("verdict", f"{variation_verdict(factor)} (log Bayes factor {factor:.1f})"))
            rows += law_rows(output) if has_law and factor >= STRONG_EVIDENCE else []
        if "held_out_fit" in output:
            fit = float(output.held_out_fit)
            rows.append(("held-out fit", "too few samples" if np.isnan(fit) else f"{fit:.1f}%"))
        lines += [f"{output.output.item()}:", *(f"  {key:<13} {value}" for key, value in rows)]
    return lines
