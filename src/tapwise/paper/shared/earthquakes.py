"""Fetching `Earthquakes_TRAIN` of the UCR archive."""

import hashlib
import io
import logging
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tapwise.core.numerics.arrays import Array
from tapwise.core.results.atomic import write_bytes
from tapwise.errors import TapwiseError
from tapwise.paper.shared.downloads import DOWNLOAD_FAULTS, LARGEST_DOWNLOAD, cache_folder, download

log = logging.getLogger(__name__)
# Of the parsed table as little-endian float64, since the sources format their numbers differently.
DIGEST = "6db8001f15d4747dc5b6f32752fc123ac1a8d1315c2dadd6d3717c0f4844f029"
MEMBERS = ("Earthquakes_TRAIN.txt", "Earthquakes_TRAIN.tsv", "Earthquakes_TRAIN.ts")
FAULTS = (*DOWNLOAD_FAULTS, EOFError, zipfile.BadZipFile, zlib.error)


def fetch(
    *,
    file: str | None,
    sources: Sequence[str],
    timeout: float,
    cache: str | None,
    digest: str = DIGEST,
) -> tuple[Array, str]:
    """The verified table (row, label and values), and where it came from."""
    if file is not None:
        try:
            return _verified(_member(Path(file).read_bytes()), digest), "a local file"
        except FAULTS as error:
            raise TapwiseError(
                f"Cannot use {file}: {error}. Point data.file at the UCR archive's {MEMBERS[0]}, "
                "or set it to null to download that."
            ) from error

    cached = cache_folder(cache) / MEMBERS[0]
    failures = []
    if cached.exists():
        try:
            return _verified(cached.read_bytes(), digest), "the cache"
        except FAULTS as error:
            failures.append(f"{cached}: {error}")
    for source in sources:
        log.info("trying %s", source)
        try:
            text = _member(download(source, timeout))
            table = _verified(text, digest)
        except FAULTS as error:
            failures.append(f"{source}: {error}")
            log.info("failed: %s", error)
            continue
        try:
            write_bytes(cached, text)
        except TapwiseError as error:
            log.warning("not cached: %s", error)
        return table, source
    tried = "".join(f"\n  {failure}" for failure in failures)
    raise TapwiseError(
        f"Could not get the Earthquakes data. Tried:{tried}\nGet {MEMBERS[0]} from the UCR archive "
        f"and save it as {cached}, or name it as data.file in the config."
    )


def _member(content: bytes) -> bytes:
    """The table's text, whether `content` is that text or a zip that holds it."""
    if not content.startswith(b"PK"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist():
            if (
                member.filename.rpartition("/")[2] in MEMBERS
                and member.file_size < LARGEST_DOWNLOAD
            ):
                return archive.read(member)
    raise ValueError(f"the archive has no {MEMBERS[0]}")


def _row(line: str) -> list[str]:
    """The label first. The .ts format has it last, after a colon."""
    values, colon, label = line.partition(":")
    return (f"{label} {values}" if colon else line).split()


def _verified(text: bytes, digest: str) -> Array:
    try:
        lines = text.decode("utf-8-sig").replace(",", " ").splitlines()
        table = np.array([_row(line) for line in lines if re.match(r"\s*[^\s#%@]", line)], "<f8")
    except ValueError as error:
        raise ValueError("it is not a complete table of numbers") from error
    if hashlib.sha256(table.tobytes()).hexdigest() != digest:
        raise ValueError("its values do not match the known digest")
    return table
