"""Running a command: check the destinations, show progress, then write and summarise."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from time import monotonic
from typing import Any

import xarray as xr
from rich.console import Console
from rich.text import Text

from tapwise.cli.app import BARE_PLOT
from tapwise.errors import TapwiseError
from tapwise.io import netcdf
from tapwise.summaries import printable, summarize

QUIET_SECONDS = 5.0


def run_signals(
    method: str,
    *,
    files: list[Path],
    records: bool,
    out: Path | None,
    plot: Path | None,
    **options: Any,
) -> None:
    from tapwise.analysis import analyse
    from tapwise.io.records import Selection, read_record

    plot = _checked_destinations(files, out, plot)
    selection = Selection(**{field.name: options.pop(field.name) for field in fields(Selection)})
    with _progress():
        groups = [[path] for path in files] if records else [files]
        result = analyse([read_record(group, selection) for group in groups], method, **options)
    _deliver(result, out, plot)


def run_dispersion(
    *,
    files: list[Path],
    coordinates: Path | None,
    reference: Path | None,
    estimator: str,
    out: Path | None,
    plot: Path | None,
    sac: Path | None,
    **options: Any,
) -> None:
    from tapwise.ambient.estimate import check_estimator, reference_curve, sum_records
    from tapwise.ambient.result import fit_sums
    from tapwise.io.sac import export_sac
    from tapwise.io.waveforms import pieces_of_files

    plot = _checked_destinations([*files, *filter(None, (coordinates, reference))], out, plot)
    check_estimator(estimator)
    curve = reference_curve(reference)
    with _progress():
        sums = sum_records(pieces_of_files(files), coordinates, **options)
        result = fit_sums(sums, estimator=estimator, reference=curve)
    _deliver(result, out, plot)
    if sac is not None:
        export_sac(result, sac)
        print(printable(f"Wrote {2 * result.sizes['pair']} SAC files to {sac}"))


def _checked_destinations(
    inputs: Sequence[Path], out: Path | None, plot: Path | None
) -> Path | None:
    """Refuse, before any work, what could not or must not be written. Returns the plot's path."""
    if plot is not None:
        from tapwise.plots.style import figure_format

        if str(plot) == BARE_PLOT:
            plot = (out or Path(inputs[0].name)).with_suffix(".png")
        figure_format(plot)
        if out is not None and out.resolve() == plot.resolve():
            raise TapwiseError(
                f"The result and the plot would both be {out}. Give them different names."
            )
    for path in filter(None, (out, plot)):
        if path.exists() and any(own.exists() and path.samefile(own) for own in inputs):
            raise TapwiseError(
                f"{path} is one of the input files. Choose another name for the result."
            )
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
            raise TapwiseError(
                f"Cannot write {path}. Name a file in a folder that you can write to."
            )
    return plot


def _deliver(result: xr.Dataset, out: Path | None, plot: Path | None) -> None:
    if out is not None:
        netcdf.write(result, out)
    if plot is not None:
        from tapwise.plots.results import draw_result
        from tapwise.plots.style import save_figure

        save_figure(draw_result(result), plot)
    print(summarize(result))
    for path in filter(None, (out, plot)):
        print(printable(f"Wrote {path}"))


@contextmanager
def _progress() -> Iterator[None]:
    """A spinner on a terminal, or a line now and then in a log; and warnings as plain lines."""
    console, logger = Console(stderr=True), logging.getLogger("tapwise")
    status, last = console.status("reading"), monotonic()

    class Reporter(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            nonlocal last
            status.update(Text(record.getMessage()))
            if not console.is_terminal and monotonic() - last > QUIET_SECONDS:
                print(f"... {record.getMessage()}", file=sys.stderr, flush=True)
                last = monotonic()

    reporter = Reporter()
    logger.addHandler(reporter)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(record=True) as caught, status:
            warnings.simplefilter("always", UserWarning)
            yield
    finally:
        logger.removeHandler(reporter)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            print(printable(f"Warning: {message}"), file=sys.stderr)
