"""Vertical-component records from miniSEED and SAC files or a Stream, a stretch at a time."""

import glob
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tapwise.ambient.windows import Segment
from tapwise.errors import TapwiseError, TapwiseWarning
from tapwise.io.obspy_import import obspy
from tapwise.io.text import require_file

# Left to guess, ObsPy also tries formats that run code, such as pickles.
FORMATS = ("MSEED", "SAC")
JOINING_TOLERANCE = 0.05  # of a sample


@dataclass(frozen=True)
class Piece:
    """A trace's header, and how to get the traces of its source between two times."""

    stats: Any
    source: object
    read: Callable[[Any, Any], Iterable[Any]]


def pieces_of_stream(stream: Any) -> list[Piece]:
    if not isinstance(stream, obspy.Stream):
        raise TapwiseError("Give the records as an ObsPy Stream, such as obspy.read returns.")

    def read(trace: Any, start: Any, end: Any) -> list[Any]:
        return [trace.slice(start, end)]

    return [Piece(trace.stats, number, partial(read, trace)) for number, trace in enumerate(stream)]


def pieces_of_files(paths: Sequence[Path]) -> list[Piece]:
    pieces = []
    for path in paths:
        require_file(path)
        for name in FORMATS:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    headers = _read(path, name, None, None)
            except TapwiseError:
                continue
            pieces += [Piece(trace.stats, path, partial(_read, path, name)) for trace in headers]
            break
        else:
            raise _unreadable(path)
    return pieces


def _read(path: Path, name: str, start: Any, end: Any) -> Any:
    try:
        times = {"headonly": True} if start is None else {"starttime": start, "endtime": end}
        return obspy.read(glob.escape(str(path)), name, check_compression=False, **times)
    except Exception as error:  # ObsPy raises many kinds, plain Exception among them
        raise _unreadable(path) from error


def _unreadable(path: Path) -> TapwiseError:
    return TapwiseError(
        f"Cannot read {path} as miniSEED or SAC. Leave it out, or replace it if damaged."
    )


def channel_id(stats: Any) -> str:
    return ".".join(stats[key] for key in ("network", "station", "location", "channel"))


class Archive:
    """One vertical channel for each station: of those fast enough, the one with the most data."""

    def __init__(self, pieces: Iterable[Piece], highest_frequency: float) -> None:
        by_station = defaultdict(list)
        for piece in pieces:
            by_station[f"{piece.stats.network}.{piece.stats.station}".lstrip(".")].append(piece)
        self.pieces: dict[str, list[Piece]] = {}
        for station, own in sorted(by_station.items()):
            vertical = [piece for piece in own if _is_vertical(piece.stats)]
            if not vertical:
                message = f"{station} is left out: it has no vertical (Z) channel."
                warnings.warn(message, TapwiseWarning, stacklevel=3)
                continue
            fastest = max(piece.stats.sampling_rate for piece in vertical)
            if fastest < 2 * highest_frequency:
                raise TapwiseError(
                    f"{station} is sampled at {fastest:g} Hz, too slowly for a band up to "
                    f"{highest_frequency:g} Hz. Lower the band, or leave the station out."
                )
            vertical = [
                piece for piece in vertical if piece.stats.sampling_rate >= 2 * highest_frequency
            ]
            seconds: Counter[str] = Counter()
            for piece in vertical:
                seconds[channel_id(piece.stats)] += piece.stats.endtime - piece.stats.starttime
            best = seconds.most_common(1)[0][0]
            self.pieces[station] = [piece for piece in vertical if channel_id(piece.stats) == best]

    @property
    def stations(self) -> list[str]:
        return list(self.pieces)

    def spans(self, station: str) -> list[tuple[float, float]]:
        return [
            (p.stats.starttime.timestamp, p.stats.endtime.timestamp) for p in self.pieces[station]
        ]

    def require_overlap(self) -> None:
        latest: dict[str, float] = {}
        for start, end, station in sorted(
            (*span, name) for name in self.pieces for span in self.spans(name)
        ):
            if any(other != station and until > start for other, until in latest.items()):
                return
            latest[station] = max(end, latest.get(station, end))
        times = "; ".join(
            f"{station} from {min(p.stats.starttime for p in own)} "
            f"to {max(p.stats.endtime for p in own)}"
            for station, own in self.pieces.items()
        )
        raise TapwiseError(
            f"The records do not overlap in time ({times}). Give simultaneous records."
        )

    def segments(self, station: str, start: float, end: float) -> list[Segment]:
        """The unbroken runs of samples between two times, joined across files."""
        own = self.pieces[station]
        margin = 2 * max(piece.stats.delta for piece in own)
        first, last = obspy.UTCDateTime(start - margin), obspy.UTCDateTime(end + margin)
        readers = {
            p.source: p.read for p in own if p.stats.starttime < last and p.stats.endtime > first
        }
        traces = [trace for read in readers.values() for trace in read(first, last)]
        segments: list[Segment] = []
        for trace in sorted(traces, key=lambda trace: trace.stats.starttime):
            if trace.id != channel_id(own[0].stats) or not len(trace):
                continue
            values = np.ma.filled(trace.data.astype(float), np.nan)
            new = Segment(trace.stats.starttime.timestamp, trace.stats.sampling_rate, values)
            if segments and segments[-1].rate == new.rate:
                old = segments[-1]
                overlap = len(old.values) - (new.start - old.start) * old.rate
                if round(overlap) >= 0 and abs(overlap - round(overlap)) < JOINING_TOLERANCE:
                    joined = np.concatenate([old.values, values[round(overlap) :]])
                    segments[-1] = Segment(old.start, old.rate, joined)
                    continue
            segments.append(new)
        return segments


def _is_vertical(stats: Any) -> bool:
    component, inclination = stats.channel[-1:].upper(), stats.get("sac", {}).get("cmpinc")
    if component in ("Z", "N", "E", "R", "T", "1", "2"):
        return component == "Z"
    return inclination == 0 or (inclination is None and not component)
