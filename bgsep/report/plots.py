"""Plots in the page's style. They avoid pyplot, so they need no display and leave no global state."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO

import matplotlib.style
from matplotlib.figure import Figure

from bgsep.report.page import data_uri

MUTED = "#5b6470"
SHADE = "#eef0f3"

_WIDTH_INCHES = 11
_DOTS_PER_INCH = 180  # sharp on a dense screen, at the page's full width
_STYLE = {
    "font.size": 9.5,
    "text.color": "#1b1f24",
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


@contextmanager
def page_figure(height_inches: float) -> Iterator[Figure]:
    """A figure as wide as the page. The style holds only in the block, so call `plot_uri` there too."""
    with matplotlib.style.context(_STYLE, after_reset=True):
        yield Figure((_WIDTH_INCHES, height_inches), layout="constrained")


def plot_uri(figure: Figure) -> str:
    file = BytesIO()
    figure.savefig(file, format="png", dpi=_DOTS_PER_INCH)
    return data_uri("image/png", file.getvalue())
