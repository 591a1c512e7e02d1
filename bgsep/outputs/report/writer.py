"""The writer of report.html."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bgsep.files import absolute, write_whole
from bgsep.outputs.drawing import track_colour
from bgsep.outputs.heatmap import FirstView, heat_picture
from bgsep.outputs.report.gallery import EventPictures, Samples, Trails, moving_area, small_picture
from bgsep.outputs.report.series import Series, Times, duration
from bgsep.outputs.summary import Summary, loaded_versions
from bgsep.outputs.totals import crossings_text, distance_text
from bgsep.outputs.writer import Context, Writer
from bgsep.report.page import render_page
from bgsep.stages.stage import Findings, Separated, Total, Tracked
from bgsep.tracking.measures.records import Heatmap, Travel
from bgsep.tracking.records import Event

_COLUMNS = (
    *("foreground_fraction", "moving_fraction", "decode_ms", "separate_ms", "encode_ms"),
    *("reconstruction_psnr", "background_psnr", "aligned"),
)
_HEATMAP_SIDE = 1280


class ReportWriter(Writer):
    """Samples the run as it goes, and writes the page when it ends."""

    def __init__(self, path: Path, run: Context) -> None:
        self._path, self._run, source = path, run, run.source
        self._series = Series(_COLUMNS, source.fps)
        self._samples, self._pictures, self._trails = Samples(), EventPictures(), Trails(source.size)
        self._frames = self._tracks = self._events = 0
        self._last_s = self._in_events_s = self._events_end_s = self._moving_fraction = self._first_ms = 0.0
        self._page: dict[str, Any] | None = None
        self._totals: dict[str, Any] = {}
        self._first_view, self._heatmaps = FirstView(), list[Heatmap]()

    def write(self, separated: Separated) -> None:
        self._moving_fraction = moving_area(separated) / separated.result.mask.size
        self._samples.add(separated)
        self._pictures.add(separated)
        self._trails.add(separated)
        if "heatmap" in self._run.outputs:
            self._first_view.add(separated.result)

    def write_row(self, row: Mapping[str, Any]) -> None:
        self._frames, self._last_s = row["frame"], row["time_s"]
        if self._frames == 1:
            self._first_ms = row["separate_ms"]
        # Where objects overlap, their pixels have counted twice.
        moving = min(self._moving_fraction, row["foreground_fraction"])
        self._series.add(self._last_s, {**row, "moving_fraction": moving})

    def write_findings(self, findings: Findings) -> None:
        self._tracks += len(findings.all(Travel))
        self._totals.update(findings.all(Total))
        self._heatmaps += findings.all(Heatmap)
        for tracked in findings.all(Tracked):
            self._trails.add_tracked(tracked)
        for event in findings.all(Event):
            self._events = event.number
            # The events of zones may overlap.
            self._in_events_s += max(event.end_s - max(event.start_s, self._events_end_s), 0)
            self._events_end_s = max(self._events_end_s, event.end_s)
            self._series.mark(event.start_s, event.end_s)
            self._pictures.add_event(event)

    def close(self) -> None:
        """Draw and write the page now, so that the summary can tell of a failure to."""
        if self._frames:
            self._page = self._draw()
            self._save(None, [notice.text for notice in self._run.notices()])

    def write_summary(self, summary: Summary) -> None:
        self._save(summary, summary.warnings)

    def _save(self, summary: Summary | None, warnings: list[str]) -> None:
        if self._page:
            values = self._page | {"summary": summary, "warnings": warnings}
            write_whole(self._path, render_page("bgsep.outputs.report", "report.html", values))

    def _draw(self) -> dict[str, Any]:
        # Loading matplotlib at the start would cost a live input frames.
        from bgsep.outputs.report.charts import Charts

        run, source = self._run, self._run.source
        times = Times(run.origin_s, self._last_s)
        charts, pictures = Charts(self._series, times), self._pictures.finish()
        views = self._trails.finish()
        return {
            "name": absolute(run.input).name if isinstance(run.input, Path) else str(run.input),
            "run": run,
            "size": source.size,
            "fps": source.fps,
            "version": loaded_versions()["bgsep"],
            "frames": self._frames,
            "length_s": self._last_s + 1 / source.fps,
            "tracks": self._tracks,
            "totals": self._totals,
            "heatmap": self._heat_picture(),
            "events": self._events,
            "in_events_s": self._in_events_s,
            "means": {column: self._series.mean(column) for column in _COLUMNS},
            "first_ms": self._first_ms,
            "bin_s": self._series.bin_s if self._series.is_thinned else None,
            "samples": self._samples.finish(),
            "pictures": pictures,
            "views": views,
            "view_count": self._trails.view_count,
            "motion": charts.motion([picture.event for picture in pictures]),
            "timing": charts.timing(source.fps),
            "psnr": charts.psnr(),
            "at": times.at,
            "duration": duration,
            "colour": _css_colour,
            "crossings_text": crossings_text,
            "distance_text": distance_text,
        }

    def _heat_picture(self) -> str | None:
        if not self._heatmaps or (background := self._first_view.background) is None:
            return None
        return small_picture(heat_picture(self._heatmaps[0], background, self._run.scene), _HEATMAP_SIDE)


def _css_colour(track: int) -> str:
    """The colour that the track has in the overlay."""
    return "#" + bytes(track_colour(track)[::-1]).hex()
