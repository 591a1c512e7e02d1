"""The look that the demos' plots share. They avoid pyplot, so they need no display and change no state."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
GREY = "#777777"


def panels(
    title: str, rows: int, columns: int, inches: tuple[float, float], dpi: int = 120
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=inches, dpi=dpi, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes
