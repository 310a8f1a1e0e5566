"""Where a command's result and plot go."""

import os
from collections.abc import Sequence
from pathlib import Path

from tapwise.errors import TapwiseError

# The value that a --plot without a name is given.
BARE_PLOT = "<beside the result>"


def checked_destinations(
    inputs: Sequence[Path], out: Sequence[Path], plot: Path | None, exports: Sequence[Path] = ()
) -> Path | None:
    """Refuse, before any work, what could not or must not be written. Returns the plot's path."""
    if plot is not None:
        from tapwise.present.style import figure_format

        if str(plot) == BARE_PLOT:
            plot = (out[0] if out else Path(inputs[0].absolute().name or "result")).with_suffix(
                ".png"
            )
        figure_format(plot)
        if plot.resolve() in map(Path.resolve, out):
            raise TapwiseError(
                f"The result and the plot would both be {plot}. Give them different names."
            )
    everything = [*out, *exports, *filter(None, [plot])]
    for path in exports:
        if [other.resolve() for other in everything].count(path.resolve()) > 1:
            raise TapwiseError(f"Two outputs would both be {path}. Give them different names.")
    for path in everything:
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise TapwiseError(
                f"{path} is one of the input files. Choose another name for the result."
            )
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
            raise TapwiseError(
                f"Cannot write {path}. Name a file in a folder that you can write to."
            )
    return plot
