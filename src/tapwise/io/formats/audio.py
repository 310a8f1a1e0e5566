"""Reading signals from WAV and FLAC files."""

import struct
from functools import partial
from pathlib import Path

import numpy as np

from tapwise.io.columns import Column, Sheet, Start, check_size

# In a Broadcast Wave file's bext chunk (EBU Tech 3285): samples from midnight to the first one.
TIME_REFERENCE = struct.Struct("<338xQ")
CHUNK_HEADER = struct.Struct("<4sI")
MOST_CHUNKS = 100


def read_audio(path: Path) -> Sheet:
    import soundfile

    info = soundfile.info(path)
    check_size(path, [info.frames * info.channels])
    samples, rate = soundfile.read(path, always_2d=True)
    reference = _time_reference(path)
    start = None if reference is None else Start(reference / rate)
    columns = [Column(path, "", partial(np.asarray, channel), start=start) for channel in samples.T]
    return Sheet(columns, float(rate))


def _time_reference(path: Path) -> int | None:
    """soundfile does not give this chunk."""
    with path.open("rb") as file:
        if file.read(12)[8:] != b"WAVE":
            return None
        for _ in range(MOST_CHUNKS):
            if len(header := file.read(CHUNK_HEADER.size)) < CHUNK_HEADER.size:
                break
            name, size = CHUNK_HEADER.unpack(header)
            if name == b"bext" and size >= TIME_REFERENCE.size:
                return int(TIME_REFERENCE.unpack(file.read(TIME_REFERENCE.size))[0])
            file.seek(size + size % 2, 1)
    return None
