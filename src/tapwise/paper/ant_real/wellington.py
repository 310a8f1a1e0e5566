"""Fetching the Wellington array (Cox and Vantassel 2018, doi:10.17603/DS24M6J).

The Snakefile imports this, so it must load without NumPy.
"""

import hashlib
import logging
from collections.abc import Iterable, Mapping
from pathlib import Path

from tapwise.core.results.atomic import write_bytes
from tapwise.errors import TapwiseError
from tapwise.paper.shared.downloads import DOWNLOAD_FAULTS, LARGEST_DOWNLOAD, cache_folder, download

log = logging.getLogger(__name__)
CREDIT = "the Wellington array (Cox and Vantassel 2018, doi:10.17603/DS24M6J)"
STATIONS = {
    11: "c5662c7664fa3b9fa2e761cd35daefb8ef59598da8af106021994d884c31707d",
    12: "7d10782abf8006e0daf1d6c44e3910f8849126670a1fbde084a7c2bcc783e791",
    14: "554eb7225ec0d4fef2bd63883a39d3d64a64e7806b12427f3ff4688d67af330b",
    15: "d267d9787c087bcc9a605803162f1695c49e6504f306a36a158db1482066783c",
    16: "1b2d722afb239ea5c5f00a1a3f1063cf1af6809fa1701ef90207b60b83585f88",
    17: "bfc797c818863288ebff4bf13bf7ab7930cd1b9da5480d5e5761efeafa73565e",
    18: "84ef1f79ff3f04438f66528993307665a26aaf0089fa64f4d55ee3d553fd9dbd",
    19: "20dba58d272dcd0c261f04e5c764fa73c8cafe4e1ebbe2b1d2b14aa4ef3aeb40",
    20: "403de40083dac8bc6e0cff852bbdd93d677a02c4679429f3250c830e8e9d0c30",
}
# Each file's path under the source, and its SHA-256. The coordinates and the reference come last.
FILES = {
    **{
        f"mam/data/unprocessed_data/nz_wghs_c50/UT.STN{number}.WGHS_C50.miniseed": digest
        for number, digest in STATIONS.items()
    },
    "mam/data/coordinates/nz_wghs_c50.txt": (
        "052a06ad2700f26d96ea84bee2f35a5c737fbb76e63784147cc3f387216b396d"
    ),
    "stats/trimmed/nz_wghs_rayleigh_0.txt": (
        "ca3b7d450823f683f3b2077ae3aa3516903a27c0af8fdf56df3bec338da2604f"
    ),
}


def fetch(
    *,
    folder: str | None,
    source: str,
    timeout: float,
    cache: str | None,
    files: Mapping[str, str] = FILES,
) -> list[bytes]:
    """The verified contents of the `files`. Those in a local `folder` may have any names."""
    if folder is not None:
        found = _by_digest(Path(folder).expanduser(), files.values())
        if missing := [Path(name).name for name, digest in files.items() if digest not in found]:
            raise TapwiseError(
                f"No file in {folder} matches the known digest of {', '.join(missing)}. Point "
                "ant_real.folder at unchanged copies of Wellington's files, or set it to null to "
                "download them. Other stations go under ant_real.files."
            )
        return [found[digest] for digest in files.values()]

    kept = cache_folder(cache) / "wellington"
    found = _by_digest(kept, files.values())
    for name, digest in files.items():
        if digest not in found:
            found[digest] = _downloaded(f"{source.rstrip('/')}/{name}", digest, timeout)
            try:
                write_bytes(kept / Path(name).name, found[digest])
            except TapwiseError as error:
                log.warning("not cached: %s", error)
    return [found[digest] for digest in files.values()]


def _by_digest(folder: Path, wanted: Iterable[str]) -> dict[str, bytes]:
    found, digests = {}, set(wanted)
    for path in folder.rglob("*"):
        if path.is_file() and path.stat().st_size < LARGEST_DOWNLOAD:
            content = path.read_bytes()
            if (digest := hashlib.sha256(content).hexdigest()) in digests:
                found[digest] = content
    return found


def _downloaded(address: str, digest: str, timeout: float) -> bytes:
    log.info("downloading %s", address)
    try:
        content = download(address, timeout)
        if hashlib.sha256(content).hexdigest() != digest:
            raise ValueError("it does not match the known digest")
    except DOWNLOAD_FAULTS as error:
        raise TapwiseError(
            f"Could not get {address}: {error}. Put Wellington's files into a folder by other "
            "means, and name it as ant_real.folder in the config."
        ) from error
    return content
