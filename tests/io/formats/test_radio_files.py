"""SigMF, raw I/Q, and I and Q as two channels."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from numpy.testing import assert_allclose

import tapwise
from benchmarks.generators.radio import normal
from tapwise.io.records import read_record
from tapwise.io.selection import Selection

U, Y = 0.15 * normal(np.random.default_rng(0), 2, 400)
ENCODED = {
    "cf32": lambda x: x.astype("<c8"),
    "cf64": lambda x: x.astype("<c16"),
    "cs16": lambda x: np.round(x.view(float) * 2**15).astype("<i2"),
    "cs8": lambda x: np.round(x.view(float) * 2**7).astype("i1"),
    "cu8": lambda x: np.round(x.view(float) * 127.5 + 127.5).astype("u1"),
}


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    U.astype("<c8").tofile("sent.cf32")


def assert_read(*names, rate=None, **selection):
    record = read_record(list(map(Path, names)), Selection(**selection))
    assert_allclose(record.u.to_numpy(), U[:, None], atol=0.006)
    assert_allclose(record.y.to_numpy(), Y[:, None], atol=0.006)
    assert record.sample_rate == rate
    return record


@pytest.mark.parametrize(
    ("name", "kind"),
    [*((f"a.{kind}", kind) for kind in ENCODED), ("a.cfile", "cf32"), ("a.IQ", "cf32")],
)
def test_the_ending_gives_the_type(name, kind):
    Path(name).write_bytes(ENCODED[kind](Y).tobytes() + b"\0")  # cut off within a sample
    assert list(assert_read("sent.cf32", name).y) == ["a"]


@pytest.mark.parametrize("kind", ["cs16", "cs8", "cu8"])
@pytest.mark.parametrize("name", ["a.iq", "a.cf32", "a.bin"])
def test_a_type_in_doubt_names_the_flag_which_then_settles_it(cli, name, kind):
    ENCODED[kind](Y).tofile(name)
    status, text = cli("track", "sent.cf32", name)
    assert status == 1
    assert "--raw-type" in text
    assert_read("sent.cf32", name, raw_type=kind)


def test_the_flag_makes_any_other_ending_raw():
    ENCODED["cu8"](Y).tofile("a.dat")
    assert_read("sent.cf32", "a.dat", raw_type="cu8")


def test_an_unknown_type_is_refused():
    with pytest.raises(tapwise.TapwiseError, match="cs16"):
        assert_read("sent.cf32", "sent.cf32", raw_type="int16")


@pytest.mark.parametrize("ending", ["sigmf-meta", "sigmf-data"])
@pytest.mark.parametrize(("datatype", "kind"), [("cf32_le", "cf32"), ("ci16_le", "cs16")])
def test_sigmf(ending, datatype, kind):
    ENCODED[kind](Y).tofile("a.sigmf-data")
    about = {"core:datatype": datatype, "core:sample_rate": 2e6, "core:version": "1.0.0"}
    meta = {"global": about, "captures": [{"core:sample_start": 0}], "annotations": []}
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    assert_read("sent.cf32", f"a.{ending}", rate=2e6)
    Path("a.sigmf-meta").write_text("{")
    with pytest.raises(tapwise.TapwiseError, match="Cannot read"):
        assert_read("sent.cf32", f"a.{ending}")


def test_two_channels_of_a_wav_are_i_and_q_if_the_flag_says_so(cli):
    for name, signal in (("a.wav", U), ("b.wav", Y)):
        soundfile.write(name, signal.view(float).reshape(-1, 2), 48_000)
    assert "--iq" in cli("track", "a.wav", "b.wav")[1]
    assert_read("a.wav", "b.wav", rate=48_000, iq=True)
    assert_read("sent.cf32", "b.wav", rate=48_000, iq=True)
    with pytest.raises(tapwise.TapwiseError, match="no Q"):
        assert_read("a.wav", "b.wav", iq=True, input=["1"], output=["3", "4"])


@pytest.mark.parametrize("names", ["tx_I tx_Q rx_I rx_Q", "I1 Q1 I2 Q2", "txRe txIm rxRe rxIm"])
def test_a_tables_names_can_say_so(names):
    table = pd.DataFrame(np.column_stack([U, Y]).view(float), columns=names.split())
    table.insert(0, "time [s]", np.arange(400) / 1024)
    table.to_csv("a.csv", index=False)
    assert_read("a.csv", rate=1024)
    chosen = {"input": names.split()[:2], "output": names.split()[2:]}
    assert_read("a.csv", rate=1024, iq=True, **chosen)
    assert read_record([Path("a.csv")], Selection(**chosen)).u.shape == (400, 2)


def test_the_received_pair_may_come_first():
    columns = ["rx_I", "rx_Q", "tx_I", "tx_Q"]
    pd.DataFrame(np.column_stack([Y, U]).view(float), columns=columns).to_csv("a.csv", index=False)
    assert_read("a.csv")


def test_the_command_takes_a_link_from_files_to_a_picture(cli, rng):
    (U * np.exp(0.1j * np.arange(400)) + 0.003 * normal(rng, 400)).astype("<c8").tofile("a.cfile")
    status, text = cli("track", "sent.cf32", "a.cfile", "--sample-rate", 1e3, "--plot", "a.png")
    assert status == 0
    assert "off by 15.91" in text
    assert Path("a.png").stat().st_size
