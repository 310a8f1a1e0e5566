"""`tapwise.read`, and what its variables carry into `fit` and `track`."""

import struct

import nptdms
import numpy as np
import pandas as pd
import pytest
import pyuff
import sigmf
import soundfile
import xarray as xr
from expect import codes, only, warns
from loggers import resaved
from numpy.testing import assert_allclose
from scipy.io import savemat

import tapwise
from tapwise.core.records.timing.units import rate_of_interval

U = np.random.default_rng(0).standard_normal(600).round(4)
Y = (np.convolve(U, [0, 0, 0, 1, 0.5])[:600] + np.random.default_rng(1).normal(0, 0.01, 600)).round(
    4
)
ROWS, LATE = np.arange(600), 20


def table(header, times):
    return "\n".join([header, *(f"{t},{u},{y}" for t, u, y in zip(times, U, Y, strict=True))])


MILLISECONDS = [f"{(k - 300) / 250:.3f}" for k in ROWS]
SECONDS = [f"{(k - 300) / 250e3:.6f}" for k in ROWS]
DATES = pd.date_range("2024-01-01", periods=600, freq="s").strftime('"%Y-%m-%d %H:%M:%S"')
# The text, and its rate, names and unit.
TABLES = {
    "Siglent": (table("Source,CH1,CH2\nSecond,Volt,Volt", SECONDS), 250e3, "CH1 CH2", "V"),
    "Siglent, with settings": (
        table(
            "Record Length,Analog:600\nHorizontal Units,us,,,\nSource,A,B\nSecond,Volt,Volt",
            SECONDS,
        ),
        *(250e3, "A B", "V"),
    ),
    "PicoScope": (table("Frequency,A,B\n(ms),(V),(V)\n", MILLISECONDS), 250e3, "A B", "V"),
    "Polish": (table("Czas,A,B\n(ms),(V),(V)\n", MILLISECONDS), 250e3, "A B", "V"),
    "an unknown unit": (table("Aika,a,b\nms,Bq/l,Bq/l", MILLISECONDS), 250e3, "a b", "Bq/l"),
    "no units": (table("Tid,a,b", SECONDS), 250e3, "a b", None),
    "three digits": (
        table("x-axis,1,2\nsecond,Volt,Volt", [f"{(k - 150) / 25_600:.2E}" for k in ROWS]),
        *(25_600, "1 2", "V"),
    ),
    "TOA5": (
        table(
            '"TOA5","Rig","CR1000X","1"\n"TIMESTAMP","RECORD","Tin(1)","Tout(2)"\n'
            '"TS","RN","Deg C","Deg C"\n"","","Smp","Smp"',
            [f"{date},{k}" for k, date in enumerate(DATES)],
        ),
        *(1, "Tin(1) Tout(2)", "degC"),
    ),
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables_keep_their_rate_names_and_units_however_they_are_saved(tmp_path, kind):
    text, rate, names, unit = TABLES[kind]
    for content in resaved(text):
        (tmp_path / "a.csv").write_bytes(content)
        data = tapwise.read(tmp_path / "a.csv")
        assert (data.sample_rate, " ".join(data)) == (rate, names)
        assert [array.attrs.get("units") for array in data.values()] == [unit, unit]
        assert_allclose(data.to_array(), [U, Y])


def test_a_result_has_the_files_rate_names_units_and_notes(tmp_path, cli):
    times = np.delete(np.arange(601) / 2, 90)
    (tmp_path / "a.csv").write_text(table("time (h),heater [kW],water (°C)", times))
    data = tapwise.read("a.csv")
    posterior = tapwise.fit(data["heater [kW]"], data["water (°C)"], holdout=True)
    stored = posterior.to_dataset()
    assert stored.sample_rate == pytest.approx(2 / 3600) and posterior.delay == 3
    assert (stored.gain.units, stored.noise_std.units) == ("degC/kW", "degC")
    assert stored.h_mean.ancillary_variables == "h_std"
    assert only(posterior, "times-regridded").values == {"missing": 1}
    assert tapwise.summary(posterior) + "\n" == cli("fit", "a.csv")[1]
    tracked = tapwise.track(data[["heater [kW]"]], data[["water (°C)"]], taps=5).to_dataset()
    assert (tracked.h_mean.units, tracked.time_unit) == ("degC/kW", "h")


def test_a_missing_rate_is_noted_and_a_ramp_is_no_clock(tmp_path):
    (tmp_path / "a.csv").write_text(table("valve (%),a,b", ROWS / 10))
    data = tapwise.read(tmp_path / "a.csv")
    assert list(data) == ["valve (%)", "a", "b"] and data.a.dims == ("sample",)
    assert codes(tapwise.fit(data.a, data.b, taps=8)) == ["no-sample-rate"]
    assert not codes(tapwise.fit(data.a, data.b, taps=8, sample_rate=10))


def write_tdms(path, input_settings, unit="s"):
    usual = {"wf_increment": {"s": 0.001, "ms": 1.0}[unit], "wf_xunit_string": unit}
    usual["wf_start_time"] = np.datetime64("2026-01-01T00:00:00.990")
    with nptdms.TdmsWriter(path) as writer:
        late = nptdms.ChannelObject("Rig", "u", U[LATE:], usual | input_settings)
        writer.write_segment([late, nptdms.ChannelObject("Rig", "y", Y, usual)])
    return [path]


def write_uff(path):
    common = {"type": 58, "binary": 0, "func_type": 1, "abscissa_spacing": 1, "ref_node": 1}
    common |= {"ref_dir": 3, "rsp_dir": 3, "rsp_node": 1, "abscissa_spec_data_type": 17}
    common |= {"ordinate_spec_data_type": 0, "orddenom_spec_data_type": 0}
    for name, values, first in (("u", U, LATE), ("y", Y, 0)):
        record = {"id1": name, "x": ROWS[first:] / 1000, "data": values[first:]}
        pyuff.UFF(str(path)).write_sets(common | record)
    return [path]


def write_lvm(path):
    lines = ["LabVIEW Measurement", "***End_of_Header***", "Channels\t2", "X0\t0.02\t0.0"]
    lines += ["Delta_X\t0.001\t0.001", "***End_of_Header***", "X_Value\tu\ty\tComment"]
    path.write_text("\n".join(lines + [f"\t{u}\t{y}" for u, y in zip(U[LATE:], Y, strict=False)]))
    return [path]


def write_netcdf(path):
    axes = {
        "tu": ("tu", ROWS[:-LATE], {"units": "ms since 2026-01-01 00:00:00.020"}),
        "ty": ("ty", ROWS, {"units": "ms since 2026-01-01"}),
    }
    xr.Dataset({"u": ("tu", U[LATE:]), "y": ("ty", Y)}, axes).to_netcdf(path)
    return [path]


def write_broadcast_waves(path):
    for name, values, first in (("u", U, LATE), ("y", Y, 0)):
        soundfile.write(wave := path.with_stem(name), values[first:], 1000, "FLOAT")
        chunk = b"bext" + struct.pack("<I338xQ256x", 602, 36_000_000 + first)
        body = b"WAVE" + chunk + wave.read_bytes()[12:]
        wave.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return [path.with_stem(name) for name in "uy"]


def write_sigmf(path):
    for name, values, first in (("u", U, LATE), ("y", Y, 0)):
        values[first:].astype("<f4").tofile(data := path.with_name(f"{name}.sigmf-data"))
        settings = {"core:datatype": "rf32_le", "core:sample_rate": 1000}
        recording = sigmf.SigMFFile(data_file=data, global_info=settings)
        recording.add_capture(0, {"core:datetime": f"2026-01-01T00:00:00.{first:03d}Z"})
        recording.tofile(data.with_suffix(".sigmf-meta"))
    return [path.with_name(f"{name}.sigmf-meta") for name in "uy"]


LATER = np.datetime64("2026-01-01T00:00:01.010")
WRITERS = {
    "offset.tdms": lambda path: write_tdms(path, {"wf_start_offset": 0.02}),
    "offset_in_ms.tdms": lambda path: write_tdms(path, {"wf_start_offset": 20.0}, "ms"),
    "date.tdms": lambda path: write_tdms(path, {"wf_start_time": LATER}),
    "a.uff": write_uff,
    "a.lvm": write_lvm,
    "a.nc": write_netcdf,
    "a.wav": write_broadcast_waves,
    "a.sigmf": write_sigmf,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_channels_own_start_counts(tmp_path, cli, name):
    paths = WRITERS[name](tmp_path / name)
    together = tapwise.read(paths)
    posterior = tapwise.fit(together.u, together.y, taps=30)
    assert posterior.delay == 3
    assert only(posterior, "starts-aligned").values["seconds"] == pytest.approx(0.02, abs=1e-5)
    apart = tapwise.read(paths[0], channels=["u"] if len(paths) == 1 else [])
    other = tapwise.read(paths[-1], channels=["y"] if len(paths) == 1 else [])
    assert tapwise.fit(apart.u, other.y, taps=30).delay == 3
    assert "3 samples (3 ms)" in cli("fit", *paths, "--taps", 30, "--no-holdout")[1]


def test_files_of_unequal_length_give_what_their_arrays_give(tmp_path):
    for name, values in (("u", U[:500]), ("y", Y)):
        soundfile.write(tmp_path / f"{name}.wav", values, 8000, "DOUBLE")
    data = tapwise.read(tmp_path / "u.wav", tmp_path / "y.wav")
    tracked, expected = tapwise.track(data.u, data.y, taps=8), tapwise.track(U[:500], Y, taps=8)
    assert_allclose(tracked.mean, expected.mean)
    assert codes(tracked) == codes(expected) == ["unequal-lengths"]


def test_symbols_on_the_axes_are_raw_samples(tmp_path):
    """One part of each is not 0 but 1e-16, which no integer that was read as a float is."""
    symbols = np.exp(0.5j * np.pi * (ROWS % 4)).astype(np.complex64)
    symbols.tofile(tmp_path / "sent.cf32")
    assert_allclose(tapwise.read(tmp_path / "sent.cf32").sent, symbols)


def test_a_slow_channel_does_not_slow_the_others_without_a_warning(tmp_path):
    write_tdms(tmp_path / "a.tdms", {"wf_increment": 0.01})
    with warns("channels-resampled", lowest=100, highest=1000):
        tapwise.read(tmp_path / "a.tdms")
    assert tapwise.read(tmp_path / "a.tdms", channels="y").sample_rate == 1000


@pytest.mark.parametrize(
    ("interval", "rate"),
    [
        (1.95313e-05, 51_200),
        (0.000977, 1024),
        (2.26757e-05, 44_100),
        (float(np.float32(1 / 48_000)), 48_000),
        (0.000333, 3000),
        (0.003, 1 / 0.003),
        (0.0128, 78.125),
        (0.00060546875, 1651.612903),
    ],
)
def test_a_rounded_interval_gives_the_standard_rate_and_an_exact_one_stays(interval, rate):
    assert rate_of_interval(interval) == pytest.approx(rate, rel=1e-9)


def test_years_are_a_unit(tmp_path):
    time = "time", ROWS, {"units": "years since 0001-01-01"}
    xr.Dataset({"u": ("time", U), "y": ("time", Y)}, {"time": time}).to_netcdf(tmp_path / "a.nc")
    data = tapwise.read(tmp_path / "a.nc")
    printed = tapwise.summary(tapwise.fit(data.u, data.y, taps=8))
    assert "1 year apart" in printed and "(3 years)" in printed and not data.notes


def test_an_analysers_spectra_are_left_out(tmp_path):
    arrays = {"Time_domain": ROWS / 500, "Time_chan_1": U, "Time_chan_2": Y, "PSD": U[:200] ** 2}
    savemat(tmp_path / "a.mat", arrays)
    data = tapwise.read(tmp_path / "a.mat")
    assert (list(data), data.sample_rate) == (["Time_chan_1", "Time_chan_2"], 500)
    assert "'PSD'" in data.notes


def with_object(path, arrays):
    """A matrix of the opaque class 17: three names, and the numbers that refer to the object."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    shape, numbers = struct.pack("<ii", 6, 1), struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)
    reference = matrix(13, element(5, shape), element(1, b""), element(6, numbers))
    savemat(path, arrays)
    names = (element(1, name) for name in (b"z", b"MCOS", b"iddata"))
    path.write_bytes(path.read_bytes() + matrix(17, *names, reference))
    return path


def test_a_matlab_object_is_named(tmp_path):
    with pytest.raises(tapwise.TapwiseError, match="holds a MATLAB object"):
        tapwise.read(with_object(tmp_path / "a.mat", {}))
    data = tapwise.read(with_object(tmp_path / "b.mat", {"u": U, "y": Y}))
    assert list(data) == ["u", "y"] and "MATLAB object" in data.notes


@pytest.mark.parametrize(
    ("names", "inputs"),
    [
        ("y,u", ["u"]),
        ("Vout (V),Vin (V)", ["Vin (V)"]),
        ("plant output,plant input", ["plant input"]),
        ("y,u1,u2", ["u1", "u2"]),
        ("T_out,T_in", ["T_out"]),  # outdoors and indoors
    ],
)
def test_names_decide_the_roles(cli, names, inputs):
    columns = [U, Y] if names.startswith("T") else [Y, U, U[::-1]]
    pd.DataFrame(dict(zip(names.split(","), columns, strict=False))).to_csv("a.csv", index=False)
    cli("fit", "a.csv", "--taps", 5, "--no-holdout", "-o", "a.nc")
    assert tapwise.load("a.nc").to_dataset().input.values.tolist() == inputs


@pytest.mark.filterwarnings("ignore::tapwise.TapwiseWarning")
def test_swapped_signals_are_named_and_unrelated_ones_are_not():
    u = np.repeat(U[:20], 30)
    y = np.convolve(u, 0.2 * 0.9**ROWS)[:599] + 0.02 * U[1:]
    assert "signals-swapped" in codes(tapwise.fit(np.append(0, y), u))
    unrelated = tapwise.fit(U, np.random.default_rng(2).standard_normal(600))
    assert "no-response" in codes(unrelated) and "signals-swapped" not in codes(unrelated)
