import hashlib
import io
import re
import threading
import time
import zipfile
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from tapwise import TapwiseError
from tapwise.paper.shared import downloads
from tapwise.paper.shared.earthquakes import fetch

TABLE = np.array([[1.0, -0.5, 2.25], [0.0, 1.5, 3.0]])
DIGEST = hashlib.sha256(TABLE.tobytes()).hexdigest()
TEXT = "  1.0e+00  -5.0e-01  2.25e+00\n  0.0  1.5  3.0\n"


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


GOOD = zipped({"Earthquakes_TRAIN.txt": TEXT})
BODIES = {
    "/good": GOOD,
    "/truncated": GOOD,
    "/silent": GOOD,
    "/corrupt": GOOD.replace(b"2.25", b"9.25"),
    "/other": zipped({"Earthquakes_TRAIN.txt": TEXT.replace("2.25", "9.25")}),
    "/ts": b"#About\n@problemName Earthquakes\n@data\n-0.5,2.25:1\r\n1.5,3:0\n",
    "/page": b"<html>Moved</html>",
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests[self.path] += 1
        if faults := re.fullmatch(r"/first/(.*)", self.path):
            # For example /first/503,silent fails in those two ways, and then answers.
            fault = [*faults[1].split(","), "good"][self.server.requests[self.path] - 1]
            if fault.isdigit():
                return self.send_error(int(fault))
            self.path = f"/{fault}"
        if self.path == "/stalled":
            self.send_response(200)
            self.end_headers()
            self.wfile.write(GOOD[:60])
            return time.sleep(1)
        if self.path == "/silent":
            return time.sleep(1)
        if self.path not in BODIES:
            return self.send_error(404)
        self.send_response(200)
        self.send_header("Content-Length", str(len(BODIES[self.path])))
        self.end_headers()
        return self.wfile.write(BODIES[self.path][: 60 if self.path == "/truncated" else None])

    def log_message(self, *_):
        pass


@pytest.fixture
def get(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests = Counter()
    monkeypatch.setattr(downloads, "RETRY_PAUSES", [0.01] * len(downloads.RETRY_PAUSES))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

    def run(*names, file=None):
        sources = [n if ":" in n else f"http://127.0.0.1:{server.server_port}/{n}" for n in names]
        return fetch(
            file=file, sources=sources, timeout=0.3, cache=str(tmp_path / "cache"), digest=DIGEST
        )

    run.requests = server.requests
    yield run
    server.shutdown()
    server.server_close()


def test_sources_are_tried_in_turn_and_the_result_is_cached(get):
    table, source = get("missing", "truncated", "corrupt", "good")
    assert np.array_equal(table, TABLE)
    assert source.endswith("/good")
    assert get("missing")[1] == "the cache"


@pytest.mark.parametrize("faults", ["500", "503,502", "silent,stalled"])
def test_a_busy_or_silent_source_is_tried_again(get, faults):
    table, source = get(f"first/{faults}", "good")
    assert np.array_equal(table, TABLE)
    assert source.endswith(faults)
    assert "/good" not in get.requests


def test_retries_end_and_a_lasting_fault_gets_none(get):
    assert get("first/503,503,503", "missing", "other", "good")[1].endswith("/good")
    assert list(get.requests.values()) == [3, 1, 1, 1]


def test_when_all_fail_each_is_explained_and_nothing_is_kept(get, tmp_path):
    reasons = {
        "missing": "404",
        "truncated": "cut short",
        "corrupt": "CRC",
        "other": "digest",
        "page": "not a complete table",
        "silent": "timed out",
    }
    with pytest.raises(TapwiseError) as caught:
        get(*reasons)
    lines = str(caught.value).splitlines()
    for line, (name, reason) in zip(lines[1:], reasons.items(), strict=False):
        assert f"/{name}: " in line and reason in line
    assert str(tmp_path / "cache" / "Earthquakes_TRAIN.txt") in lines[-1]
    assert not (tmp_path / "cache").exists()


def test_the_ts_format_gives_the_same_table_and_is_cached(get):
    assert np.array_equal(get("ts")[0], TABLE)
    assert get()[1] == "the cache"


def test_a_damaged_cache_is_replaced(get, tmp_path):
    get("good")
    (tmp_path / "cache" / "Earthquakes_TRAIN.txt").write_text("1 2 3")
    assert get("good")[1].endswith("/good")
    assert get()[1] == "the cache"


def test_a_named_file_is_verified_and_never_replaced_by_a_download(get, tmp_path):
    (tmp_path / "own.tsv").write_text("1\t-0.5\t2.25\r\n0\t1.5\t3\r\n")
    assert np.array_equal(get(file=str(tmp_path / "own.tsv"))[0], TABLE)
    (tmp_path / "own.tsv").write_text("1\t2\t3\n")
    with pytest.raises(TapwiseError, match=r"own\.tsv.*digest"):
        get("good", file=str(tmp_path / "own.tsv"))


def test_a_wheel_is_read_as_a_zip(get, tmp_path, monkeypatch):
    members = {
        "sample/data/Earthquakes_TRAIN.tsv": TEXT,
        "sample-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: sample\nVersion: 1\n",
        "sample-1.dist-info/WHEEL": "Wheel-Version: 1.0\nTag: py3-none-any\n",
    }
    (tmp_path / "sample-1-py3-none-any.whl").write_bytes(zipped(members))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    assert np.array_equal(get("pip:sample==2", "pip:sample==1")[0], TABLE)
