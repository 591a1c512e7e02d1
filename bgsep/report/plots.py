"""The one style of bgsep's plots: its colours, and figures for the reports and the demos.

Nothing here uses pyplot, so plots need no display and leave no global state behind.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from io import BytesIO

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgsep.report.page import data_uri

# Text, labels and shaded areas.
INK, MUTED, SHADE = "#1b1f24", "#5b6470", "#eef0f3"
# Data. The first six follow Okabe and Ito's hues, which stay apart for colour-blind readers.
BLUE, SKY, RED, ORANGE, GREEN, PINK = "#0b62b0", "#56b4e9", "#d5500a", "#f0a830", "#009e73", "#cc79a7"
PURPLE, BROWN, GREY, OLIVE = "#8250df", "#8c564b", "#7d8590", "#9a9a12"

_WIDTH_INCHES = 11
_DOTS_PER_INCH = 180  # sharp on a dense screen, at the page's full width
_STYLE = {
    "font.size": 9.5,
    "text.color": INK,
    "figure.titleweight": "bold",
    "axes.edgecolor": "#b9c0c9",
    "axes.labelcolor": MUTED,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e1e4e8",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
}


def plot_style() -> AbstractContextManager[None]:
    """Apply the style, in place of the user's matplotlibrc. Build and save a figure inside the block."""
    return matplotlib.style.context(_STYLE, after_reset=True)


def panels(
    title: str, rows: int, columns: int, inches: tuple[float, float], dpi: int = 120
) -> tuple[Figure, list[Axes]]:
    """Make a titled figure that stands alone, and its axes row by row. Call it inside `plot_style`."""
    figure = Figure(figsize=inches, dpi=dpi, layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


@contextmanager
def page_figure(height_inches: float, width_inches: float = _WIDTH_INCHES) -> Iterator[Figure]:
    """Make a figure for a report. The style holds only in the block, so call `plot_uri` there too."""
    with plot_style():
        yield Figure((width_inches, height_inches), layout="constrained")


def plot_uri(figure: Figure) -> str:
    """Render the figure as a PNG in a data URI."""
    file = BytesIO()
    figure.savefig(file, format="png", dpi=_DOTS_PER_INCH)
    return data_uri("image/png", file.getvalue())
