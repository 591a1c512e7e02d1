"""The report's plots over time: motion, timing and PSNR."""

from collections.abc import Callable, Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from bgsep.outputs.report.series import Curve, Series, Times
from bgsep.report import plots
from bgsep.tracking.records import Event

_EVENT_SHADE = "#fbe7c0"
_PAUSE = 8  # A step this many times the usual one is a pause in the recording.
# The style is global while it holds, and a cluster's worker may finish two runs at once.
_DRAWING = Lock()


class Plot(NamedTuple):
    """One plot as data URIs. A phone gets its own drawing, since the wide one would shrink out of reading."""

    wide: str
    narrow: str


class _Layout(NamedTuple):
    width_inches: float
    ticks: int
    numbers: int
    """How many events' numbers fit side by side."""
    legend_columns: int


_LAYOUTS = _Layout(11, 13, 34, 4), _Layout(4, 5, 10, 2)


class Charts:
    """Draws the plots of one run."""

    def __init__(self, series: Series, times: Times) -> None:
        self._series, self._times = series, times

    def motion(self, events: Sequence[Event]) -> Plot:
        """The shares of the frame that are masked and that move. `events` are numbered along the top."""
        masked, moving = (
            100 * self._series.curve(f"{kind}_fraction").most for kind in ("foreground", "moving")
        )
        # One change of light can fill the mask, and would flatten all the rest.
        top = max(0.1, 1.05 * min(masked.max(), 3 * max(moving.max(), np.percentile(masked, 95))))
        cut_off = f", up to {masked.max():.3g}%" if masked.max() > top else ""

        def draw(axes: Axes, layout: _Layout) -> None:
            for column, label, colour in (
                ("foreground_fraction", f"Foreground{cut_off}", "#b9c0c9"),
                ("moving_fraction", "Moving objects", plots.BLUE),
            ):
                time_s, _, _, most = curve = self._curve(column)
                axes.fill_between(time_s, 100 * most, color=colour, linewidth=0.6, label=label, zorder=2)
                axes.plot(time_s, 100 * most, "o", color=colour, markersize=3, markevery=_alone(curve))
            if spans := [(start, end - start) for start, end in self._series.spans]:
                place = axes.get_xaxis_transform()
                axes.broken_barh(spans, (0, 1), transform=place, color=_EVENT_SHADE, label="Event", zorder=0)
            axes.set_ylim(0, top)
            self._number(axes, events, layout)

        return self._plot("Share of the frame (%)", draw)

    def timing(self, fps: float) -> Plot:
        def draw(axes: Axes, layout: _Layout) -> None:
            self._line(axes, "decode_ms", "Decode", plots.GREEN)
            self._line(axes, "encode_ms", "Track and encode", plots.ORANGE)
            self._line(axes, "separate_ms", "Separate", plots.BLUE)
            axes.set_yscale("log")
            bottom, top = axes.get_ylim()
            if 1000 / fps < 10 * top:  # A time-lapse's would flatten the rest.
                axes.axhline(1000 / fps, color=plots.INK, linewidth=1, linestyle=":", label="Real time")
                bottom, top = min(bottom, 700 / fps), max(top, 1400 / fps)
            axes.set_ylim(min(bottom, top / 10), top)
            axes.yaxis.set_major_locator(LogLocator(subs=[1] if top > 100 * bottom else [1, 2, 5]))
            axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.yaxis.set_minor_locator(NullLocator())

        return self._plot("Time for a frame (ms)", draw)

    def psnr(self) -> Plot:
        def draw(axes: Axes, layout: _Layout) -> None:
            self._line(axes, "reconstruction_psnr", "Reconstruction", plots.BLUE)
            self._line(axes, "background_psnr", "Background vs truth", plots.RED)
            bottom, top = axes.get_ylim()
            spare = max(0, 2 - (top - bottom)) / 2  # Hundredths of a decibel are no news.
            axes.set_ylim(bottom - spare, top + spare)

        return self._plot("PSNR (dB)", draw)

    def _plot(self, label: str, draw: Callable[[Axes, _Layout], None]) -> Plot:
        uris, length_s = [], self._times.length_s
        for layout in _LAYOUTS:
            with _DRAWING, plots.page_figure(2.8, layout.width_inches) as figure:
                axes = figure.add_subplot(ylabel=label)
                draw(axes, layout)
                ticks = self._times.ticks(layout.ticks)
                axes.set_xticks(list(ticks), list(ticks.values()))
                margin_s = length_s / 200 or 1
                axes.set_xlim(-margin_s, length_s + margin_s)
                figure.legend(loc="outside lower center", ncols=layout.legend_columns)
                uris.append(plots.plot_uri(figure))
        return Plot(*uris)

    def _curve(self, column: str) -> Curve:
        """The curve, broken where the recording pauses."""
        curve = self._series.curve(column)
        steps = np.diff(curve.time_s)
        (pauses,) = np.nonzero(steps > _PAUSE * np.median(steps) if len(steps) else steps)
        return Curve(*(np.insert(values, pauses + 1, np.nan) for values in curve))

    def _line(self, axes: Axes, column: str, label: str, colour: str) -> None:
        time_s, least, mean, most = curve = self._curve(column)
        if len(time_s):
            axes.fill_between(time_s, least, most, color=colour, alpha=0.2, linewidth=0)
            axes.plot(time_s, mean, color=colour, linewidth=1, label=label)
            axes.plot(time_s, mean, "o", color=colour, markersize=3, markevery=_alone(curve))

    def _number(self, axes: Axes, events: Sequence[Event], layout: _Layout) -> None:
        """Write each number over its event's peak. Where two would collide, the larger event wins."""
        digits = len(str(events[-1].number)) if events else 1
        room_s = self._times.length_s / layout.numbers * (digits + 1) / 4
        taken: list[float] = []
        for event in sorted(events, key=lambda event: -event.peak_area):
            if all(abs(event.peak_s - other) >= room_s for other in taken):
                taken.append(time_s := event.peak_s)
                place = axes.get_xaxis_transform()
                axes.text(time_s, 1.02, str(event.number), transform=place, ha="center", va="bottom")


def _alone(curve: Curve) -> list[bool]:
    """Which points have no neighbour, so that a line would not show them."""
    is_gap = np.isnan(np.r_[np.nan, curve.time_s, np.nan])
    return list((is_gap[:-2] & is_gap[2:]).tolist())
