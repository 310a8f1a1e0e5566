"""Downloading a data set, and where to keep it."""

import http.client
import logging
import os
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

log = logging.getLogger(__name__)
LARGEST_DOWNLOAD = 200 * 2**20
LONGEST_DOWNLOAD = 600  # seconds
RETRY_PAUSES = (1.0, 3.0)  # seconds before each further attempt at a busy or silent server
DOWNLOAD_FAULTS = (OSError, ValueError, http.client.HTTPException)


def cache_folder(chosen: str | None) -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "tapwise"
    return Path(chosen or default).expanduser()


def download(source: str, timeout: float) -> bytes:
    """The content at an address, or the wheel that `pip:NAME==VERSION` names."""
    if source.startswith("pip:"):
        return _wheel(source.removeprefix("pip:"), timeout)
    for pause in RETRY_PAUSES:
        try:
            return _get(source, timeout)
        except OSError as error:
            if not _is_transient(error):
                raise
            log.info("failed: %s; trying again in %g s", error, pause)
            time.sleep(pause)
    return _get(source, timeout)


def _is_transient(error: OSError) -> bool:
    """A server's error or a time-out may pass. A missing file or an unknown host will not."""
    if isinstance(error, urllib.error.HTTPError):
        return error.code >= http.HTTPStatus.INTERNAL_SERVER_ERROR
    # urllib wraps a time-out while connecting, but not one while reading.
    return isinstance(getattr(error, "reason", error), TimeoutError)


def _get(url: str, timeout: float) -> bytes:
    content, deadline = bytearray(), time.monotonic() + LONGEST_DOWNLOAD
    with urllib.request.urlopen(url, timeout=timeout) as response:
        while piece := response.read1(2**20):
            content += piece
            if len(content) > LARGEST_DOWNLOAD or time.monotonic() > deadline:
                raise ValueError("the download is too large or too slow")
        if getattr(response, "length", 0):
            raise ValueError("the download was cut short")
    return bytes(content)


def _wheel(requirement: str, timeout: float) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "download", "--no-deps", "--only-binary", ":all:"]
        command += ["--timeout", str(timeout), "--retries", str(len(RETRY_PAUSES))]
        command += ["--dest", folder, "--", requirement]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=LONGEST_DOWNLOAD)
        except subprocess.TimeoutExpired as error:
            raise ValueError("pip did not finish") from error
        if done.returncode:
            raise ValueError(done.stderr.strip().rpartition("\n")[2] or "pip failed")
        return next(Path(folder).glob("*.whl")).read_bytes()
