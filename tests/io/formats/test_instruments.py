import datetime
import sys

import h5py
import nptdms
import numpy as np
import openpyxl
import pytest
import pyuff
from expect import codes, only, warns
from loggers import ROWS, U, Y, assert_is_the_record, read, resaved, table
from numpy.testing import assert_allclose
from scipy.io import savemat

from tapwise import TapwiseError
from tapwise.io.records import read_record
from tapwise.io.selection import Selection

TIMES = [f"{(k - 50) * 1e-6:.6e}" for k in ROWS]
SETTINGS = ["Record Length,2.000000e+02", "Sample Interval,1.000000e-06", "Trigger Point,50", ","]
SETTINGS += ["Source,{}", "Vertical Units,V", "Note,TDS 2024B - 10:15:01", *[","] * 193]
CHANNELS = ("CH1", "CH2")


def with_settings(name, values):
    rows = zip(SETTINGS, TIMES, values, strict=True)
    return [f"{setting.format(name)},,{time},{value}," for setting, time, value in rows]


SCOPES = {
    "Rigol, numbered": (
        table("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-5.0e-05,1.000000e-06", ROWS),
        CHANNELS,
    ),
    "Rigol, timed": (table("X,CH1,CH2,\nSecond,Volt,Volt,", TIMES), CHANNELS),
    "Rigol, no times": (table("CH1V,CH2V,t0 =-5.0e-05, tInc = 1.0e-06,"), ("CH1V", "CH2V")),
    "Tektronix": (
        table(
            "Model,MSO2024\nFirmware Version,1.56\n\nHorizontal Units,s,\nSample Interval,1e-06,\n"
            "Record Length,200,\nProbe Attenuation,10,10\nLabel,,\nTIME,CH1,CH2",
            TIMES,
        ),
        CHANNELS,
    ),
    "Tektronix, settings alongside": (
        "\n".join(map(",".join, zip(*map(with_settings, CHANNELS, (U, Y)), strict=True))),
        CHANNELS,
    ),
    "Keysight InfiniiVision": (table("x-axis,1,2\nsecond,Volt,Volt", TIMES), ("1", "2")),
    "Keysight Infiniium": (
        table(
            ",Channel 1,Channel 2\nRevision:,0,0\nPoints:,200,200\nXInc:,1.0E-06,1.0E-06\n"
            "XUnits:,second,second\nYUnits:,Volt,Volt\nData:",
            TIMES,
        ),
        ("Channel 1", "Channel 2"),
    ),
    "PicoScope": (
        table("Time,Channel A,Channel B\n(us),(V),(mV)\n", ROWS - 50.0),
        ("Channel A", "Channel B"),
    ),
}


@pytest.mark.parametrize("scope", SCOPES)
def test_oscilloscopes(tmp_path, scope):
    text, names = SCOPES[scope]
    for content in resaved(text):
        assert_is_the_record(read(tmp_path / "a.csv", content), 1e6, names)
        assert_is_the_record(read(tmp_path / "a.csv", content, *names), 1e6, names)


def test_a_file_for_each_channel(tmp_path):
    for name, values in zip(CHANNELS, (U, Y), strict=True):
        (tmp_path / f"{name}.CSV").write_text("\n".join(with_settings(name, values)))
    assert_is_the_record(read_record(sorted(tmp_path.iterdir()), Selection()), 1e6, CHANNELS)


def lvm(columns, segments):
    lines = ["LabVIEW Measurement\t", f"X_Columns\t{columns}", "***End_of_Header***\t", "\t"]
    for rows in np.array_split(ROWS, segments):
        lines += ["Channels\t2\t\t", f"Samples\t{len(rows)}\t{len(rows)}\t"]
        lines += ["Date\t2024/03/01\t2024/03/01\t", "X_Dimension\tTime\tTime\t"]
        lines += ["X0\t0.0E+0\t0.0E+0\t", "Delta_X\t0.000500\t0.000500\t", "***End_of_Header***\t"]
        second = "X_Value\t" if columns == "Multi" else ""
        lines.append(f"X_Value\tu\t{second}y\tComment")
        for k in rows:
            time = "" if columns == "No" else f"{k / 2000:.6f}"
            cells = [time, U[k], time, Y[k]] if columns == "Multi" else [time, U[k], Y[k]]
            if k == 0:
                cells.append("first run")
            lines.append("\t".join(map(str, cells)))
        lines.append("\t")
    return "\n".join(lines)


@pytest.mark.parametrize("columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("segments", [1, 3])
def test_labview(tmp_path, columns, segments):
    for content in resaved(lvm(columns, segments), "\t"):
        assert_is_the_record(read(tmp_path / "a.lvm", content), 2000)


def test_a_workbook_with_a_title_dates_an_error_and_another_sheet(tmp_path, cli):
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 3, 1, 23, 59)
    book.active.append(["Gain", 3])
    sheet = book.create_sheet("Log")
    for row in (["Run 7"], [], ["Time", "u", "y"]):
        sheet.append(row)
    for k in ROWS.tolist():
        values = ["#DIV/0!", "Bad"] if k == 9 else [U[k], Y[k]]
        sheet.append([start + datetime.timedelta(seconds=k / 2), *values])
    book.save(tmp_path / "a.xlsx")
    with warns("status-words", count=1, first_line=13):
        record = read(tmp_path / "a.xlsx", None)
    assert_is_the_record(record, 2, gaps=[9])
    assert sorted(codes(record)) == ["sheet-chosen", "status-words", "status-words"]
    assert "'Log'" in only(record, "sheet-chosen").message
    assert "at 2 Hz" in cli("fit", "a.xlsx", "--taps", 2)[1]
    assert_is_the_record(read(tmp_path / "text.xls", table("t,u,y", ROWS).replace(",", "\t")), 1)


@pytest.mark.parametrize("timing", ["waveform", "stamps"])
def test_tdms(tmp_path, timing):
    settings = {"wf_increment": 0.002, "wf_start_offset": 0.0} if timing == "waveform" else {}
    channels = [nptdms.ChannelObject("Rig", *channel, settings) for channel in (("u", U), ("y", Y))]
    if timing == "stamps":
        stamps = np.datetime64("2024-03-01") + ROWS * np.timedelta64(2000, "us")
        channels.insert(0, nptdms.ChannelObject("Rig", "Time", stamps))
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment(channels)
    assert_is_the_record(read(tmp_path / "a.tdms", None), 500)
    assert_is_the_record(read(tmp_path / "a.tdms", None, "Rig/u", "Rig/y"), 500)


def write_uff(path, function, binary=0):
    common = {"type": 58, "binary": binary, "func_type": function, "x": ROWS / 2048}
    common |= {"ref_node": 1, "ref_dir": 3, "rsp_dir": 3, "abscissa_spacing": 1}
    common |= {"abscissa_spec_data_type": 17 if function == 1 else 18}
    common |= {"ordinate_spec_data_type": 0, "orddenom_spec_data_type": 0}
    for node, (name, values) in enumerate({"u": U, "y": Y}.items(), 1):
        pyuff.UFF(str(path)).write_sets(common | {"id1": name, "rsp_node": node, "data": values})


def test_uff(tmp_path):
    write_uff(tmp_path / "a.uff", 1)
    assert_is_the_record(read(tmp_path / "a.uff", None), 2048)
    assert_is_the_record(read(tmp_path / "a.uff", None, "1+Z", "2+Z"), 2048)
    write_uff(tmp_path / "spectra.uff", 4)
    with pytest.raises(TapwiseError, match="no time records"):
        read(tmp_path / "spectra.uff", None)


def test_a_missing_library_is_named_with_its_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(TapwiseError, match="pip install nptdms"):
        read(tmp_path / "a.tdms", b"TDSm")


@pytest.mark.parametrize("suffix", [".xlsx", ".tdms", ".uff"])
def test_a_damaged_file_is_named(tmp_path, suffix):
    with pytest.raises(TapwiseError, match=f"a{suffix}"):
        read(tmp_path / f"a{suffix}", b"PK damaged" * 40)


SIGNALS = np.array([(U, "u"), (Y, "y")], [("values", object), ("label", object)])
STRUCTS = {
    "flat": {"data": {"u": U, "y": Y, "fs": 100, "note": "text"}, "spare": np.zeros((0, 0))},
    "nested": {"run": {"t": ROWS / 100, "io": {"u": U, "y": Y}, "spare": np.zeros((0, 3))}},
    "Simulink's": {"out": {"time": ROWS / 100, "signals": SIGNALS, "blockName": "model/Scope"}},
    "times in ms, and a rate": {"t": 10.0 * ROWS, "u": U, "y": Y, "Fs": 100},
}


@pytest.mark.parametrize("kind", STRUCTS)
def test_matlab_structs_and_empty_variables(tmp_path, kind):
    savemat(tmp_path / "a.mat", STRUCTS[kind])
    assert_is_the_record(read(tmp_path / "a.mat", None), 100)


def test_structs_of_version_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["data/u"], file["data/y"], file["data/Ts"] = [U], [Y], [[0.01]]
        file["spare"] = np.array([0, 3], "u8")
        file["spare"].attrs["MATLAB_empty"] = 1
    assert_is_the_record(read(tmp_path / "a.mat", None), 100)
    assert_is_the_record(read(tmp_path / "a.mat", None, "data.u", "data.y"), 100)


REAL = {
    "instruments/DS1054Z-A.csv": ("CH1", "CH4", 2e9, 1200),
    "instruments/DS1102D-A.csv": ("CH 1 (V)", "CH 2 (V)", 1023 / 0.01024, 1024),
    "instruments/DS2072A-1.csv": ("CH1", "CH2", 2e5, 1400),
    "instruments/long_single_header_multi_ch.lvm": ("F", "m_2", 1024, 16384),
    "instruments/multi_time_column.lvm": ("Voltage", "Acceleration", 51200, 3),
    "instruments/tclab_step.xlsx": ("column 2", "column 3", 570 / 572.14, 571),
    "sysid/tclab_step.csv": ("column 2", "column 3", 570 / 572.14, 571),
    "sysid/tclab_two_heaters.txt": ("Heater 1 (%)", "Temperature 1 (degC)", 598 / 598.9, 599),
}


@pytest.mark.parametrize("name", REAL)
def test_real_files_however_they_are_saved_again(real_data, tmp_path, name):
    (*names, rate, rows), path = REAL[name], real_data / name
    record = read(path, None, *names)
    assert ([*record.u, *record.y], len(record.y)) == (names, rows)
    assert record.sample_rate == pytest.approx(rate, rel=2e-4)
    separator = "\t" if path.suffix == ".lvm" else ","
    for content in resaved(path.read_text(), separator) if path.suffix != ".xlsx" else ():
        again = read(tmp_path / path.name, content, *names)
        assert again.sample_rate == record.sample_rate
        assert_allclose(np.hstack([again.u, again.y]), np.hstack([record.u, record.y]))
