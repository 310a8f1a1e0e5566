"""Which sensors the records and their metadata describe. Each is compared by its sums."""

import gzip
import pickle
import struct

import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr
from expect import warns
from numpy.testing import assert_allclose
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from obspy.io.segy.segy import SEGYTraceHeader
from stations import BAND, POSITIONS, START, simulate, write, write_positions

import tapwise
from tapwise.front.dispersion import sum_records
from tapwise.io.saved.daily_sums import add_sums

DEGREE, YEAR = 111_319.5, 365 * 86400
THREE = {name: POSITIONS[name] for name in "ABC"}


def sums(records, coordinates, sample_rate=None, **options):
    settings = {"band": BAND, "units": None, "velocity_range": (103, 2000), "one_bit": False}
    return sum_records(records, coordinates, sample_rate=sample_rate, **settings | options)


def assert_same(found, expected):
    assert_allclose(found.distance, expected.distance, rtol=1e-3)
    assert_allclose(found.ccf, expected.ccf, atol=2e-3)


def station(name, *channels):
    """At a place that is not its channels'."""
    return Station(name, 1, 1, 0, channels=list(channels))


def channel(east, dip=-90, code="HHZ", location="", gain=1.0, **dates):
    response = Response.from_paz([], [], abs(gain), input_units="M/S", output_units="COUNTS")
    response.response_stages[0].stage_gain = gain
    return Channel(code, location, 0, east / DEGREE, 0, 0, dip=dip, response=response, **dates)


def inventory(*channels):
    return Inventory([Network("XX", [station("A", channel(0)), station("B", *channels)])])


@pytest.fixture
def stream():
    return simulate(0, seconds=200, positions=THREE)


@pytest.fixture
def plain(stream):
    return sums(stream[:2], {"A": (0, 0), "B": (40, 0)}, units="metres")


def test_a_channel_that_points_down_is_turned_up(stream, plain):
    stream[1].data *= -1
    assert_same(sums(stream[:2], inventory(channel(40, dip=90))), plain)


def test_the_dip_finds_the_vertical(stream, plain):
    stream[1].stats.channel, stream[2].stats.station, stream[2].stats.channel = "HH1", "B", "HH2"
    found = sums(stream, inventory(channel(40, code="HH1"), channel(40, 0, "HH2")))
    assert_same(found, plain)
    assert found.channel[1] == "XX.B..HH1"


def test_the_epoch_that_covers_the_record_is_used(stream, plain):
    before = channel(10, gain=-1, end_date=START - YEAR)
    during = channel(40, start_date=START - YEAR, end_date=START + YEAR)
    found = sums(stream[:2], inventory(before, during, channel(60, 90, start_date=START + YEAR)))
    assert_same(found, plain)
    assert list(found.station) == ["XX.A", "XX.B"]


@pytest.mark.parametrize("change", [{"dip": 90}, {"gain": -1.0}])
def test_an_epoch_may_end_within_a_record(stream, plain, change):
    stream[1].data[5000:] *= -1
    epochs = channel(40, end_date=START + 100), channel(40, start_date=START + 100, **change)
    found = sums(stream[:2], inventory(*epochs))
    whole = found["count"] == plain["count"]
    assert (~whole).sum() == 1
    assert_allclose(found.ccf.where(whole, 0), plain.ccf.where(whole, 0), atol=2e-3)


def test_records_outside_every_epoch_are_named(stream):
    with warns("outside-epochs", channel="XX.B") as issued:
        sums(stream[:2], inventory(channel(40, end_date=START + 100)))
    assert issued[0].values["share"] == pytest.approx(0.5, abs=0.005)
    with pytest.raises(tapwise.TapwiseError, match=r"No epoch of the StationXML covers XX.B"):
        sums(stream[:2], inventory(channel(40, end_date=START - 100)))


@pytest.mark.parametrize(("second", "distances"), [(40, [20, 40]), (20.05, [20])])
def test_a_sensor_that_was_moved_is_a_station_at_each_position(stream, second, distances, tmp_path):
    for visit, east in enumerate((20, second)):
        for trace, position in zip(stream[:2].copy(), (0, east), strict=True):
            trace.stats.starttime += 3600 * visit
            trace.stats.sac = {"stla": 0.0, "stlo": position / DEGREE}
            trace.write(str(tmp_path / f"{visit}{trace.stats.station}.sac"), "SAC")
    found = sums(tmp_path, None)
    assert_allclose(found.distance[found["count"].any("group")], distances, rtol=1e-3)
    if len(distances) > 1:
        assert list(found.station) == ["XX.A", "XX.B@1", "XX.B@2"]
        with warns("station-moved", channel="XX.B"):
            sums(tmp_path, THREE)


def test_days_name_a_moved_sensor_alike(stream):
    listed = inventory(channel(20, end_date=START + 9000), channel(40, start_date=START + 9000))
    later = simulate(1, seconds=200, start=START + 86400)[:2]
    total = add_sums(sums(day, listed, part_of_survey=True) for day in (stream[:2], later))
    assert_allclose(total.distance.sel(pair=["XX.A XX.B@1", "XX.A XX.B@2"]), [20, 40], rtol=1e-3)


def test_location_codes_are_separate_stations(stream):
    expected = sums(stream, THREE)
    for trace, codes in zip(stream, ("A.00", "A.01", "B.00"), strict=True):
        trace.stats.station, trace.stats.location = codes.split(".")
    found = sums(stream, dict(zip(("XX.A.00", "XX_A_01", "B"), THREE.values(), strict=True)))
    assert list(found.station) == ["XX.A.00", "XX.A.01", "XX.B"]
    assert_same(found, expected)
    with warns("position-shared", channel="XX.A.01"):
        assert sums(stream, THREE).sizes["station"] == 2


@pytest.mark.parametrize(("name", "option"), [("U", None), ("ch2", "CH2"), ("EHN", "N")])
def test_other_names_of_the_vertical(stream, name, option):
    expected, others = sums(stream, THREE), simulate(1, seconds=200, positions=THREE)
    for trace, other in zip(stream, others, strict=True):
        trace.stats.channel, other.stats.channel = name, "X"
    assert_same(sums(stream + others, THREE, channel=option), expected)


def test_a_station_without_a_vertical_is_named(stream):
    stream[2].stats.channel = "X"
    with warns("no-vertical-channel", channel="XX.C"):
        assert sums(stream, THREE).sizes["station"] == 2


def test_an_sds_archive(tmp_path):
    stream = simulate(0, seconds=200, start=START + 14 * 3600 - 100)
    for trace in stream[:4]:
        folder = tmp_path / f"2024/XX/{trace.stats.station}/HHZ.D"
        folder.mkdir(parents=True)
        for day, times in ((61, (None, START + 50400)), (62, (START + 50400.01, None))):
            trace.slice(*times).write(str(folder / f"{trace.id}.D.2024.{day:03}"), "MSEED")
    (tmp_path / "README.txt").write_text("A survey")
    (tmp_path / "cut.mseed").write_bytes(b"")
    with warns("files-unreadable", "no-coordinates") as said:
        assert_same(sums(tmp_path, THREE), sums(stream[:3], THREE))
    unreadable, unlisted = map(str, said)
    assert unreadable.endswith(f"(1): {tmp_path / 'cut.mseed'}")
    assert unlisted.endswith(": XX.D.")


@pytest.mark.parametrize("form", ["GSE2", "SLIST", "gzip"])
def test_other_formats_of_obspy(stream, form, tmp_path):
    if form == "gzip":
        for path in write(stream, tmp_path):
            path.with_suffix(".gz").write_bytes(gzip.compress(path.read_bytes()))
            path.unlink()
    else:
        stream.copy().write(str(tmp_path / "all.dat"), form)
    assert_same(sums(tmp_path, THREE), sums(stream, THREE))


def test_a_pickle_is_never_loaded(stream, tmp_path, monkeypatch):
    stream.write(str(tmp_path / "s.pickle"), "PICKLE")
    loaded = []
    monkeypatch.setattr(pickle, "load", lambda *arguments, **options: loaded.append(arguments))
    with pytest.raises(tapwise.TapwiseError, match="Cannot read"):
        sums(tmp_path / "s.pickle", THREE)
    assert not loaded


def write_segy(stream, path):
    stream = stream.copy()
    for trace, (x, y) in zip(stream, THREE.values(), strict=True):
        header = SEGYTraceHeader()
        header.scalar_to_be_applied_to_all_coordinates = -100
        header.group_coordinate_x, header.group_coordinate_y = 100 * x, 100 * y
        trace.data, trace.stats.segy = trace.data.astype("f4"), {"trace_header": header}
    stream.write(str(path), "SEGY", data_encoding=5)


def write_seg2(stream, path):
    """Revision 1, with 32-bit integers."""

    def strings(*lines):
        text = b"".join(struct.pack("<H", len(line) + 3) + line.encode() + b"\0" for line in lines)
        return text + bytes(4 - len(text) % 4)

    traces = []
    for trace, (x, y) in zip(stream, THREE.values(), strict=True):
        text = strings(f"SAMPLE_INTERVAL {trace.stats.delta}", f"RECEIVER_LOCATION {x} {y}")
        head = struct.pack("<HHIIB19x", 0x4422, 32 + len(text), 4 * len(trace), len(trace), 2)
        traces.append(head + text + trace.data.astype("<i4").tobytes())
    text = strings("ACQUISITION_DATE 01/MAR/2024", "ACQUISITION_TIME 10:00:00", "UNITS METERS")
    head = struct.pack("<4H6B18x", 0x3A55, 1, 12, 3, 1, 0, 0, 1, 10, 0)
    starts = 44 + len(text) + np.cumsum([0, *map(len, traces[:-1])])
    path.write_bytes(head + starts.astype("<u4").tobytes() + text + b"".join(traces))


@pytest.mark.parametrize("writer", [write_segy, write_seg2])
def test_exploration_formats_take_positions_from_a_table_or_their_headers(writer, tmp_path):
    stream = simulate(0, seconds=200, positions=THREE, rates=dict.fromkeys("ABC", 100))
    writer(stream, tmp_path / "line.dat")
    listed, expected = sums(tmp_path / "line.dat", THREE), sums(stream, THREE)
    assert list(listed.station) == list(THREE)
    assert_same(listed, expected)
    assert_same(sums(tmp_path / "line.dat", None), expected)
    with pytest.raises(tapwise.TapwiseError, match=r"3 channels without names.* 5 rows"):
        sums(tmp_path / "line.dat", POSITIONS)


def test_tables_with_a_column_for_each_sensor(cli, tmp_path):
    stream = simulate(0, seconds=200, positions=THREE, start=obspy.UTCDateTime(0))
    expected, values = sums(stream, THREE), np.column_stack([trace.data for trace in stream])
    frame = pd.DataFrame(values, columns=list(THREE))[["C", "A", "B"]]
    np.savetxt(tmp_path / "bare.txt", values, "%d")
    frame.assign(time=stream[0].times(), state="ok").to_csv(
        tmp_path / "named.csv", sep=";", decimal=",", index=False
    )
    for records in (tmp_path / "bare.txt", values, frame):
        assert_same(sums(records, THREE, 50), expected)
    timed = frame.set_index(pd.to_timedelta(stream[0].times(), "s"))
    for records in (tmp_path / "named.csv", timed, timed.to_xarray()):
        assert_same(sums(records, THREE), expected)
    with_gap = timed.astype("Float64").drop(timed.index[5000:5010])
    assert sums(with_gap, THREE).windows.sum() == expected.windows.sum() - len(THREE)

    command = (
        "dispersion",
        "bare.txt",
        "--coordinates",
        write_positions(tmp_path / "xy", THREE),
        "--band",
        *BAND,
    )
    assert "has no times. Give its rate in Hz with --sample-rate" in cli(*command)[1]
    assert cli(*command, "--sample-rate", 50, "-o", "c.nc")[0] == 0
    assert xr.load_dataset("c.nc").resolved.any()


def test_files_without_start_times_follow_each_other(tmp_path):
    for seed in range(2):
        values = [trace.data for trace in simulate(seed, seconds=200, positions=THREE)]
        np.savetxt(tmp_path / f"{seed}.txt", np.transpose(values), "%d")
    one, both = (sums(sorted(tmp_path.iterdir())[:count], THREE, 50) for count in (1, 2))
    assert both["count"].sum() > 1.8 * one["count"].sum()
