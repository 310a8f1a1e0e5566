import functools
import hashlib
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tapwise import TapwiseError
from tapwise.paper.ant_real.wellington import FILES, fetch

CONTENTS = {"data/a.miniseed": b"waves", "stats/curve.txt": b"3 400\n"}
DIGESTS = {name: hashlib.sha256(content).hexdigest() for name, content in CONTENTS.items()}


@pytest.fixture
def served(tmp_path):
    for name, content in CONTENTS.items():
        (tmp_path / "served" / name).parent.mkdir(parents=True)
        (tmp_path / "served" / name).write_bytes(content)
    return tmp_path / "served"


@pytest.fixture
def get(served, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(SimpleHTTPRequestHandler, directory=served)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        source = f"http://127.0.0.1:{server.server_port}"
        where = {"folder": None, "source": source, "timeout": 5, "cache": tmp_path / "cache"}
        yield functools.partial(fetch, **where, files=DIGESTS)
        server.shutdown()


def test_a_download_is_cached_and_a_damaged_cache_is_mended(get, served, tmp_path):
    assert get() == list(CONTENTS.values())
    (served / "data/a.miniseed").unlink()
    (tmp_path / "cache/wellington/curve.txt").write_text("damaged")
    assert get() == list(CONTENTS.values())


def test_a_wrong_digest_is_refused_and_not_cached(get, served, tmp_path):
    (served / "stats/curve.txt").write_text("3 401\n")
    with pytest.raises(TapwiseError, match=r"curve\.txt: it does not match.*ant_real\.folder"):
        get()
    assert not (tmp_path / "cache/wellington/curve.txt").exists()


def test_a_missing_file_is_named(get, served):
    (served / "stats/curve.txt").unlink()
    with pytest.raises(TapwiseError, match=r"curve\.txt: HTTP Error 404"):
        get()


def test_a_local_folder_is_verified_whatever_its_files_are_called(get, served):
    (served / "stats/curve.txt").rename(served / "reference.txt")
    assert get(folder=str(served)) == list(CONTENTS.values())
    (served / "reference.txt").write_text("3 401\n")
    with pytest.raises(TapwiseError, match=r"known digest of curve\.txt"):
        get(folder=str(served))


def test_the_digests_are_those_of_the_real_files(get, real_data):
    assert len(get(folder=str(real_data / "wellington"), files=FILES)) == 11
