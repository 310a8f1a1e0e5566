"""One look for every figure, in Okabe and Ito's colour-blind-safe palette."""

import io
import os
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib import ticker
from matplotlib.figure import Figure

from tapwise.core.results.atomic import write_bytes
from tapwise.errors import TapwiseError

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY, BLACK = "#CC79A7", "#56B4E9", "#8C8C8C", "#111111"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
TRUTH: dict[str, Any] = {"color": BLACK, "linestyle": "--", "linewidth": 1.1, "label": "truth"}
SIGNED_MAP = "RdBu_r"
WIDTH, SCREEN_DPI = 8.0, 100
FORMATS = ("png", "pdf", "svg")
STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": "#EBEBEB",
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
    "savefig.dpi": 130,
    "pdf.fonttype": 42,  # TrueType; many journals reject the default, Type 3
    # Channel names come from users' files, and a dollar sign in one is not mathematics.
    "text.parse_math": False,
}


class Page(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows an ordinary Figure only once pyplot has been used."""
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=SCREEN_DPI)
        return content.getvalue()


def new_figure(height: float, title: str = "") -> Figure:
    matplotlib.rcParams.update(STYLE)
    figure = Page(figsize=(WIDTH, height), layout="constrained")
    if title:
        figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=11)
    return figure


def as_label(name: str) -> str:
    """Matplotlib leaves a label that begins with an underscore out of the legend."""
    return f" {name}" if name.startswith("_") else name


def band(axes: Any, x: Any, bounds: Any, color: str = BLUE, label: str = "") -> None:
    axes.fill_between(x, *bounds, color=color, alpha=0.25, linewidth=0, label=label)


def mean_with_band(
    axes: Any,
    x: Any,
    mean: Any,
    half_width: Any,
    label: str,
    band_label: str = "",
    color: str = BLUE,
) -> None:
    axes.plot(x, mean, color=color, label=label)
    band(axes, x, (mean - half_width, mean + half_width), color, band_label)


def legend_below(figure: Figure, columns: int = 4) -> None:
    """One legend for all panels, where it covers no data."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    place: Any = "outside lower center"
    figure.legend(entries.values(), entries.keys(), loc=place, ncols=columns)


def legend_above(axes: Any) -> None:
    """Put the legend in one row, on the right of the panel's title."""
    spacing = {"borderaxespad": 0, "borderpad": 0.1, "handlelength": 1.4, "columnspacing": 1}
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, fontsize=9, **spacing)


def signed_image(axes: Any, x: Any, y: Any, values: Any, limit: float) -> Any:
    """`values` (y, x) in colours that are symmetric about zero."""
    axes.grid(False)
    return axes.pcolormesh(x, y, values, cmap=SIGNED_MAP, vmin=-limit, vmax=limit, rasterized=True)


def plain_log_axis(axis: Any) -> None:
    """Label a logarithmic axis with ordinary numbers."""
    low, high = axis.get_view_interval()
    steps = (
        (1.0,) if high > 300 * low else (1, 2, 5) if high > 12 * low else (1, 1.5, 2, 3, 4, 5, 7)
    )
    axis.set_major_locator(
        ticker.LogLocator(subs=steps) if high > 3 * low else ticker.MaxNLocator(6)
    )
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def figure_format(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise TapwiseError(f"Cannot draw to {path}. End the name in .png, .pdf or .svg.")
    return suffix


def save_figure(figure: Figure, *paths: str | os.PathLike[str]) -> None:
    for path in paths:
        content = io.BytesIO()
        figure.savefig(content, format=figure_format(path))
        write_bytes(path, content.getbuffer())
        figure.set_layout_engine("none")  # further formats keep this layout, which is slow to find
