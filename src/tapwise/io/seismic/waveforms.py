"""Finding the traces in files, folders or a Stream, without loading their samples."""

import glob
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from tapwise.core.findings import FindingType, report
from tapwise.errors import TapwiseError
from tapwise.io.seismic import multichannel
from tapwise.io.seismic.obspy_import import ENTRY_POINTS, obspy, uncompress_file
from tapwise.io.tables.text import require_file

# A pickle runs code, and ObsPy reads a WAV file's channels as one.
FORMATS = [name for name in ENTRY_POINTS["waveform"] if name not in ("PICKLE", "WAV")]
# What lies beside records in a folder, and needs no word when it is passed over.
COMPANIONS = re.compile(r"(\.(txt|csv|md|xml|json|yaml|log|nc|png|pdf|py))?", re.I)
MOST_NAMED = 5
UNREADABLE_FILES = FindingType(
    "files-unreadable", "warning", "Files that ObsPy cannot read were left out ({count}): {names}"
)


@dataclass(frozen=True)
class Piece:
    """A trace's header, and how to get the traces of its source between two times.

    `is_chosen` is false for one that was only found in a folder, or among a table's columns.
    """

    stats: Any
    source: object
    read: Callable[[Any, Any], Iterable[Any]]
    is_chosen: bool = True

    @property
    def span(self) -> tuple[float, float]:
        return self.stats.starttime.timestamp, self.stats.endtime.timestamp


def pieces_of_stream(stream: Any) -> list[Piece]:
    return _held(multichannel.numbered([stream]) if multichannel.is_unnamed(stream) else stream)


def pieces_of_files(paths: Sequence[Path], sample_rate: float | None = None) -> list[Piece]:
    """Folders are searched to any depth. `sample_rate` is for a table that has no times."""
    pieces, unnamed, tables, passed_over, seen = [], [], [], [], set()
    for path, is_chosen in _files(paths):
        if path.resolve() in seen:
            continue
        seen.add(path.resolve())
        if is_chosen:
            require_file(path)
        try:
            headers = _read(path, None, None)
        except TapwiseError:
            if is_chosen:
                tables.append(multichannel.read_columns(path, sample_rate))
            elif not COMPANIONS.fullmatch(path.suffix):
                passed_over.append(str(path))
            continue
        if multichannel.is_unnamed(headers):
            unnamed.append(multichannel.named_by_file(_read(path), path))
        else:
            pieces += [
                Piece(trace.stats, path, partial(_read, path), is_chosen) for trace in headers
            ]
    if passed_over:
        names = ", ".join(passed_over[:MOST_NAMED])
        if len(passed_over) > MOST_NAMED:
            names += ", ..."
        report(UNREADABLE_FILES(count=len(passed_over), names=names))
    return pieces + _held(multichannel.numbered(unnamed + tables), is_chosen=False)


def channel_id(stats: Any) -> str:
    return ".".join(stats[key] for key in ("network", "station", "location", "channel"))


def _held(traces: Iterable[Any], is_chosen: bool = True) -> list[Piece]:
    def read(trace: Any, start: Any, end: Any) -> list[Any]:
        return [trace.slice(start, end)]

    return [Piece(trace.stats, id(trace), partial(read, trace), is_chosen) for trace in traces]


def _files(paths: Sequence[Path]) -> Iterator[tuple[Path, bool]]:
    """Each file, and whether it was named itself."""
    for path in paths:
        if not path.is_dir():
            yield path, True
            continue
        inside = sorted(glob.glob("**", root_dir=path, recursive=True))
        found = [path / name for name in inside if os.path.isfile(path / name)]
        if not found:
            raise TapwiseError(f"The folder {path} holds no files. Name the one with the records.")
        yield from ((file, False) for file in found)


def _read(path: Path, *times: Any) -> Any:
    """All of a file; with two times, what lies between them; with two Nones, only its headers."""
    options = dict(zip(("starttime", "endtime"), times, strict=False))
    try:
        with warnings.catch_warnings():
            if times and times[0] is None:
                options = {"headonly": True}
            if not times or times[0] is None:
                warnings.simplefilter("ignore")
            return _read_unpacked(str(path), **options)
    except Exception as error:  # ObsPy raises many kinds, plain Exception among them
        raise multichannel.unreadable(path) from error


@uncompress_file
def _read_unpacked(name: str, **options: Any) -> Any:
    known = next(name_of_format for name_of_format in FORMATS if _recogniser(name_of_format)(name))
    return obspy.read(glob.escape(name), known, check_compression=False, **options)


@cache
def _recogniser(name: str) -> Callable[[str], bool]:
    group = ENTRY_POINTS["waveform"][name].dist.entry_points.select(
        group=f"obspy.plugin.waveform.{name}"
    )
    return group["isFormat"].load()
