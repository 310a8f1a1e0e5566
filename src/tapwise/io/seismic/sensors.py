"""Sorting traces into sensors. A sensor is a location code at a position."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from tapwise.core.caller import option
from tapwise.core.findings import FindingType, report
from tapwise.errors import TapwiseError
from tapwise.io.seismic.placements import Listing, Placement, Position, header_dip, header_position
from tapwise.io.seismic.waveforms import Piece, channel_id

# Of the distance to the next station. A smaller move is the scatter of a GPS fix, and harmless.
LEAST_MOVE = 0.005
METRES_PER_DEGREE = 111_000
UNCOVERED = 0.01  # of a record, that may lie outside every epoch without a word
NO_VERTICAL = FindingType(
    "no-vertical-channel",
    "warning",
    "{channel} is left out: it has no vertical channel, only {codes}.",
    "If one of these is vertical, name it with {option.channel}.",
)
SHARED_POSITION = FindingType(
    "position-shared",
    "warning",
    "{channel} is left out: the coordinates give it only the position of {other}.",
    "To use both, list {other} and {channel}.",
)
NO_COORDINATES = FindingType(
    "no-coordinates", "warning", "These have no coordinates, and are left out: {names}."
)
OUTSIDE_EPOCHS = FindingType(
    "outside-epochs",
    "warning",
    "{share:.0%} of {channel} is left out: no epoch of the StationXML covers it.",
)
STATION_MOVED = FindingType(
    "station-moved",
    "warning",
    "The headers of {channel} give several positions, and the table's one is used for all.",
    "If it was moved, leave it out of the table.",
)

PiecesByEpoch = dict[Placement, list[Piece]]
VERTICAL_NAMES = ("U", "UD", "UP", "V", "VERT", "VERTICAL")
HORIZONTAL_ENDINGS = ("N", "E", "R", "T")


@dataclass(frozen=True)
class Sensor:
    """`by_epoch` holds each epoch at this position, and the pieces that reach into it."""

    name: str
    position: Position
    by_epoch: PiecesByEpoch

    @property
    def channel(self) -> str:
        return channel_id(next(iter(self.by_epoch.values()))[0].stats)


def find_sensors(
    pieces: Sequence[Piece], listing: Listing, channel: str | None, highest: float, *, whole: bool
) -> list[Sensor]:
    """A name gains the location code, and the position's number, where that tells sensors apart.

    In the `whole` survey, that includes sensors that are listed but have no records here.
    """
    listing, names = _in_listed_order(pieces, listing)
    stations = _placed(pieces, listing, channel, highest)
    sensors = []
    for station, by_location in stations.items():
        stats = next(iter(next(iter(by_location.values())).values()))[0].stats
        listed = listing.siblings(stats) if whole else []
        elsewhere = [
            epoch.position
            for other, locations in stations.items()
            for by_epoch in locations.values()
            for epoch in by_epoch
            if other != station
        ]
        locations = {*by_location, *(epoch.location for epoch in listed)}
        for location, by_epoch in by_location.items():
            name = names.get(station, station)
            if len(locations) > 1 and location != "":
                name += f".{location}"
            epochs = [*(epoch for epoch in listed if epoch.location == location), *by_epoch]
            places = _places(epochs, listing.positions if whole else elsewhere)
            numbers = {place: k for k, place in enumerate(dict.fromkeys(places.values()), 1)}
            for place, number in numbers.items():
                if here := {
                    epoch: by_epoch[epoch] for epoch in by_epoch if places[epoch.position] == place
                }:
                    label = f"{name}@{number}" if len(numbers) > 1 else name
                    sensors.append(Sensor(label, place, here))
    return sensors


def _placed(
    pieces: Sequence[Piece], listing: Listing, channel: str | None, highest: float
) -> dict[str, dict[str, PiecesByEpoch]]:
    """The vertical pieces by station, location code and epoch."""
    groups = defaultdict(list)
    for piece in pieces:
        station = f"{piece.stats.network}.{piece.stats.station}".lstrip(".")
        groups[station, piece.stats.location].append(piece)
    stations: dict[str, dict[str, PiecesByEpoch]] = defaultdict(dict)
    missing, unlisted = [], []
    rows: dict[str, str] = {}
    # Numbered channels keep their order, and of a station's sensors the longest record is first.
    for (station, location), group in sorted(groups.items(), key=lambda item: _order(*item)):
        name = f"{station}.{location}".rstrip(".")
        if not any(piece.is_chosen for piece in group) and not _is_located(group, listing):
            unlisted.append(name)
        elif not (vertical := vertical_pieces(name, group, listing, channel, highest)):
            if station not in stations and sum(key[0] == station for key in groups) == 1:
                codes = ", ".join(sorted({piece.stats.channel for piece in group}))
                report(NO_VERTICAL(name, codes=codes))
        elif not (by_epoch := _by_epoch(name, vertical, listing)):
            missing.append(name)
        elif (row := next(iter(by_epoch)).row) and rows.setdefault(row, name) != name:
            report(SHARED_POSITION(name, other=rows[row]))
        else:
            stations[station][location] = by_epoch
    if missing or (unlisted and not stations):
        raise TapwiseError(
            f"There are no coordinates for {', '.join(missing + unlisted)}. Add them to the "
            f"table or StationXML ({option.coordinates}), or leave those records out."
        )
    if unlisted:
        report(NO_COORDINATES(names=", ".join(unlisted)))
    return {station: dict(sorted(locations.items())) for station, locations in stations.items()}


def _order(key: tuple[str, str], pieces: list[Piece]) -> tuple[str, float]:
    station = key[0].zfill(9) if pieces[0].stats.get("is_numbered") else key[0]
    return station, -sum(piece.span[1] - piece.span[0] for piece in pieces)


def _is_located(pieces: list[Piece], listing: Listing) -> bool:
    in_headers = any(header_position(piece.stats, listing.units) for piece in pieces)
    return in_headers or bool(listing.placements(pieces[0].stats))


def _by_epoch(name: str, pieces: list[Piece], listing: Listing) -> PiecesByEpoch:
    """The listing's epochs, or else the headers' positions. Empty if there are neither."""
    epochs, by_epoch = listing.placements(pieces[0].stats), defaultdict(list)
    if not epochs:
        return _epochs_from_headers(pieces, listing.units)
    if epochs[0].row:
        _check_unmoved(name, pieces, listing)
        for piece in pieces:
            by_epoch[replace(epochs[0], dip=header_dip(piece.stats) or epochs[0].dip)].append(piece)
        return by_epoch
    covered = 0.0
    for epoch in _without_overlap(epochs):
        for piece in pieces:
            start, end = epoch.part_of(piece)
            if start < end:
                by_epoch[epoch].append(piece)
                covered += end - start
    total = sum(piece.span[1] - piece.span[0] for piece in pieces)
    if covered >= (1 - UNCOVERED) * total:
        return by_epoch
    if not listing.has_responses and len({(epoch.position, epoch.sign) for epoch in epochs}) == 1:
        return {replace(epochs[0], start=-np.inf, end=np.inf): pieces}
    if not by_epoch:
        raise TapwiseError(
            f"No epoch of the StationXML covers {name} at {pieces[0].stats.starttime}. "
            "Correct its dates, or leave those records out."
        )
    report(OUTSIDE_EPOCHS(name, share=1 - covered / total))
    return by_epoch


def _without_overlap(epochs: list[Placement]) -> list[Placement]:
    """An epoch that was never closed ends where the next begins."""
    epochs = sorted(epochs, key=lambda epoch: epoch.start)
    ends = [*(epoch.start for epoch in epochs[1:]), np.inf]
    return [
        replace(epoch, end=min(epoch.end, end)) for epoch, end in zip(epochs, ends, strict=True)
    ]


def _epochs_from_headers(pieces: list[Piece], units: str | None) -> PiecesByEpoch:
    """The pieces by their headers' position. One without has that of the nearest in time."""
    found = [
        (piece, header_position(piece.stats, units))
        for piece in sorted(pieces, key=lambda piece: piece.span)
    ]
    located = [(piece, position) for piece, position in found if position]
    by_epoch = defaultdict(list)
    for piece, position in found if located else []:
        source, position = (
            (piece, position)
            if position
            else min(located, key=lambda placed: abs(placed[0].span[0] - piece.span[0]))
        )
        by_epoch[
            Placement(position, header_dip(source.stats), location=piece.stats.location)
        ].append(piece)
    return by_epoch


def _check_unmoved(name: str, pieces: list[Piece], listing: Listing) -> None:
    """A table gives one position, but the SAC headers may show that there were several."""
    if len(moves := list(_epochs_from_headers(pieces, "degrees"))) < 2:
        return
    scale = 1.0 if listing.units == "degrees" else METRES_PER_DEGREE
    position = listing.placements(pieces[0].stats)[0].position
    apart = [math.dist(position, other) for other in listing.positions if other != position]
    moved = scale * max(math.dist(moves[0].position, move.position) for move in moves)
    if moved > LEAST_MOVE * min(apart, default=np.inf):
        report(STATION_MOVED(name))


def _places(epochs: Iterable[Placement], others: Sequence[Position]) -> dict[Position, Position]:
    """For each position in order of time, the first one that is as good as the same."""
    positions = list(
        dict.fromkeys(epoch.position for epoch in sorted(epochs, key=lambda epoch: epoch.start))
    )
    apart = [math.dist(positions[0], other) for other in others if other not in positions]
    tolerance = LEAST_MOVE * min(apart, default=0.0)
    places: dict[Position, Position] = {}
    for position in positions:
        near = (place for place in places.values() if math.dist(place, position) <= tolerance)
        places[position] = next(near, position)
    return places


def _in_listed_order(pieces: Sequence[Piece], listing: Listing) -> tuple[Listing, dict[str, str]]:
    """Numbered channels that a table does not list by number are its rows, in order."""
    numbers = sorted(
        {piece.stats.station for piece in pieces if piece.stats.get("is_numbered")}, key=int
    )
    if not numbers or not listing.table or set(numbers) <= set(listing.table):
        return listing, {}
    if len(numbers) != len(listing.table):
        raise TapwiseError(
            f"The records have {len(numbers)} channels without names, and the coordinates "
            f"{len(listing.table)} rows. Give one row for each channel, in their order."
        )
    by_number = dict(zip(numbers, listing.table.values(), strict=True))
    return replace(listing, table=by_number), dict(zip(numbers, listing.table, strict=True))


def vertical_pieces(
    name: str, pieces: list[Piece], listing: Listing, channel: str | None, highest_frequency: float
) -> list[Piece]:
    """The pieces of the vertical channel that has the most data, among those fast enough.

    `channel` is the vertical's name, its last letters, or a pattern.
    """
    if channel is not None:
        vertical = [
            piece
            for piece in pieces
            if fnmatchcase(piece.stats.channel.upper(), f"*{channel.upper()}")
        ]
    else:
        by_code = {piece.stats.channel: piece for piece in pieces}
        codes = [
            code
            for code, piece in by_code.items()
            if _is_vertical(piece, listing, len(by_code) == 1)
        ]
        vertical = [piece for piece in pieces if piece.stats.channel in codes]
    if not vertical:
        return []
    fastest = max(piece.stats.sampling_rate for piece in vertical)
    if fastest < 2 * highest_frequency:
        raise TapwiseError(
            f"{name} is sampled at {fastest:g} Hz, too slowly for a band up to "
            f"{highest_frequency:g} Hz. Lower the band, or leave the station out."
        )
    vertical = [piece for piece in vertical if piece.stats.sampling_rate >= 2 * highest_frequency]
    seconds: Counter[str] = Counter()
    for piece in vertical:
        seconds[piece.stats.channel] += piece.stats.endtime - piece.stats.starttime
    best = seconds.most_common(1)[0][0]
    return [piece for piece in vertical if piece.stats.channel == best]


def _is_vertical(piece: Piece, listing: Listing, is_alone: bool) -> bool:
    code, dip = piece.stats.channel.upper(), header_dip(piece.stats)
    if code.endswith("Z") or code in VERTICAL_NAMES:
        return True
    if code.endswith(HORIZONTAL_ENDINGS):
        return False
    # A pressure channel (D) has a dip too, which gives its sign.
    if listing.inventory is not None and code[1:2] != "D":
        epochs = [
            epoch
            for epoch in listing.placements(piece.stats)
            if epoch.part_of(piece)[0] < epoch.part_of(piece)[1]
        ]
        if any(epoch.dip is not None for epoch in epochs):
            return any(epoch.is_steep for epoch in epochs)
    if code.endswith(("1", "2")):
        return False
    if dip is not None:
        return abs(dip) == 90
    return not code or (is_alone and code.endswith(("U", "3")))
