"""Writing a file so that it is either whole or absent."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from tapwise.errors import TapwiseError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended without an error."""
    target = Path(path)
    partial = target.parent / f".tapwise-{uuid.uuid4().hex[:12]}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("w+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise TapwiseError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Free some space or choose another place."
        ) from error


def write_bytes(path: str | os.PathLike[str], content: bytes | memoryview) -> None:
    with replacing(path) as file:
        file.write(content)
