"""A response or a dispersion curve in a form for programs that do not read NetCDF."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tapwise.core.constants import BAND_Z
from tapwise.core.numerics.arrays import Array
from tapwise.core.results import stored_form
from tapwise.core.results.atomic import write_bytes
from tapwise.errors import TapwiseError

FORMULA_STARTS = tuple("=+-@\t\r")
RATE_TOLERANCE = 1e-6
FASTEST_RATE = 2**31 - 1


def write_result(result: xr.Dataset, path: Path) -> None:
    """Write the `result` as WAV or CSV if the name ends so, and otherwise as NetCDF."""
    match path.suffix.lower():
        case ".wav":
            write_bytes(path, _wav(result))
        case ".csv":
            table = _curves(result) if result.attrs["kind"] == "dispersion" else _table(result)
            write_bytes(path, table.to_csv(index=False, lineterminator="\n").encode())
        case _:
            stored_form.write(result, path)


def check_form(path: Path, method: str, rate: float | None, is_complex: bool) -> None:
    """Refuse, before the fit, a WAV file that could not hold its result."""
    if path.suffix.lower() != ".wav":
        return
    if method != "fit" or is_complex:
        raise TapwiseError(f"{path} could hold only a fixed, real response. Use .csv or .nc.")
    if not _is_whole(rate):
        raise TapwiseError(
            f"{path} needs a sample rate of a whole number of Hz. Give --sample-rate, or use .csv."
        )


def check_signal_form(
    path: Path, results: list[Path], rate: float | None, is_complex: bool
) -> None:
    """Refuse, before the fit, a file that could not hold a signal."""
    if path.suffix.lower() != ".wav" or path.resolve() in map(Path.resolve, results):
        raise TapwiseError(
            f"The residual cannot go to {path}. Give it a name of its own, ending in .wav."
        )
    if is_complex:
        raise TapwiseError(
            f"{path} could hold only a real signal. In Python, subtract predict(u).mean."
        )
    if not _is_whole(rate):
        raise TapwiseError(
            f"{path} needs a sample rate of a whole number of Hz. Give --sample-rate."
        )


def write_signal(table: Array, rate: float, path: Path) -> None:
    """`table` (time, channel) as WAV, unscaled, with silence in its gaps."""
    write_bytes(path, _floats(np.nan_to_num(table), rate))


def _is_whole(rate: float | None) -> bool:
    return bool(
        rate and 1 <= rate <= FASTEST_RATE and abs(round(rate) / rate - 1) <= RATE_TOLERANCE
    )


def _wav(result: xr.Dataset) -> memoryview:
    """The mean taps from the first lag, unscaled. Inputs count fastest."""
    return _floats(
        result.h_mean.values.reshape(-1, result.sizes["lag"]).T, result.attrs["sample_rate"]
    )


def _floats(table: Array, rate: float) -> memoryview:
    """A WAV file of 32-bit floats."""
    import soundfile

    content = io.BytesIO()
    soundfile.write(content, table, round(rate), "FLOAT", format="WAV")
    return content.getbuffer()


def _table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each tap, with its 95% band. Channels are named only if there are several."""
    taps = result[["h_mean", "h_std"]].rename(h_mean="mean", h_std="std")
    for axis in ("output", "input"):
        taps = taps.assign_coords({axis: list(map(as_text, taps[axis].values))})
    if np.iscomplexobj(taps["mean"]):  # each part has half the variance
        parts = [
            taps.assign(mean=part, std=taps["std"] / 2**0.5)
            for part in (taps["mean"].real, taps["mean"].imag)
        ]
        taps = xr.concat(parts, pd.Index(["real", "imaginary"], name="part"))
    table = taps.to_dataframe(list(map(str, taps["mean"].dims))).reset_index()
    if taps.sizes["output"] == taps.sizes["input"] == 1:
        table = table.drop(columns=["output", "input"])
    if rate := result.attrs.get("sample_rate"):
        table.insert(list(table).index("lag") + 1, "lag_seconds", table["lag"] / rate)
    half_width = BAND_Z * table["std"]
    return table.assign(lower=table["mean"] - half_width, upper=table["mean"] + half_width)


def _curves(result: xr.Dataset) -> pd.DataFrame:
    """A row for each frequency. Each pair's own rows, if any, follow the array's."""

    def rows(curve: xr.Dataset, prefix: str) -> pd.DataFrame:
        flags = curve[f"{prefix}flags"]
        names = ("velocity", "velocity_lower", "velocity_upper", "resolved")
        columns = {name: curve[prefix + name].values for name in names}
        reasons = [" ".join(meanings) for meanings in stored_form.flag_names(flags)]
        return pd.DataFrame(
            {
                "frequency": curve.frequency.values,
                **columns,
                "flags": flags.values,
                "reasons": reasons,
            }
        )

    tables = [rows(result, "")]
    for index in range(result.sizes["pair"] if "pair_velocity" in result else 0):
        pair = result.isel(pair=index)
        ends = {end: as_text(pair[end].item()) for end in ("first", "second")}
        tables.append(rows(pair, "pair_").assign(**ends, distance=float(pair.distance)))
    return pd.concat(tables).astype({"resolved": int})


def as_text(name: object) -> str:
    """The name, with a quote in front if a spreadsheet would run it as a formula."""
    return f"'{name}" if str(name).startswith(FORMULA_STARTS) else str(name)


def swprepost_target(result: xr.Dataset) -> bytes:
    """The file for `swprepost.ModalTarget.from_csv`, which takes the mode from the first line."""
    header = "#rayleigh 0,,\n#Frequency (Hz),Velocity (m/s),Velocity Standard Deviation (m/s)\n"
    return _commented_table(header, _resolved(result), ",")


def disba_curve(result: xr.Dataset) -> bytes:
    """disba and evodcinv work in km/s, and need rising periods."""
    frequency, velocity, std = _resolved(result)[::-1].T
    header = "# period (s), Rayleigh phase velocity (km/s), its standard deviation (km/s)\n"
    return _commented_table(
        header, np.column_stack([1 / frequency, velocity / 1000, std / 1000]), " "
    )


def _resolved(result: xr.Dataset) -> Array:
    """Rows of Hz, m/s and its standard deviation. The band's wider side sets that."""
    curve = result.isel(frequency=result.resolved.values.astype(bool))
    if not curve.sizes["frequency"]:
        raise TapwiseError(
            "No frequency of the curve is resolved, so there is nothing to invert. "
            "Follow the advice in the result's warning."
        )
    velocity = curve.velocity.values
    margin = np.maximum(curve.velocity_upper - velocity, velocity - curve.velocity_lower)
    return np.column_stack([curve.frequency, velocity, margin / BAND_Z])


def _commented_table(header: str, rows: Array, separator: str) -> bytes:
    lines = (separator.join(f"{value:.7g}" for value in row) + "\n" for row in rows)
    return (header + "".join(lines)).encode()
