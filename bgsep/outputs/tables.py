"""The writers of objects.csv and events.csv; docs/tracking.md explains their columns."""

from pathlib import Path

from bgsep.csv_file import CsvLog, as_text_cell
from bgsep.outputs.writer import Context, Writer
from bgsep.span import timecode
from bgsep.stages.stage import Findings, Tracked
from bgsep.tracking.records import Event

_BOX = ("left", "top", "width", "height")
OBJECT_COLUMNS = ("frame", "time_s", "track", *_BOX, "x", "y", "area")
EVENT_COLUMNS = (
    *("event", "start_s", "end_s", "start_frame", "end_frame", "duration_s", "timecode"),
    *("peak_frame", "peak_area", "objects", *_BOX, "zone"),
)


class _TableWriter(Writer):
    columns: tuple[str, ...]

    def __init__(self, path: Path, run: Context) -> None:
        self._log, self._run = CsvLog(path, self.columns), run

    def close(self) -> None:
        self._log.close()


class ObjectWriter(_TableWriter):
    """Writes a row for each object in each frame."""

    columns = OBJECT_COLUMNS

    def write_findings(self, findings: Findings) -> None:
        for moment, objects, *_ in findings.all(Tracked):
            when = moment.frame, f"{moment.time_s:.6f}"
            columns = objects.track, objects.xyxy.astype(int), objects.centroid, objects.area
            for track, box, (x, y), area in zip(*(column.tolist() for column in columns), strict=True):
                self._log.write([*when, track, *_corner_and_size(*box), f"{x:.2f}", f"{y:.2f}", area])


class EventWriter(_TableWriter):
    """Writes each event's row as soon as it has ended."""

    columns = EVENT_COLUMNS

    def write_findings(self, findings: Findings) -> None:
        for event in findings.all(Event):
            self._log.write(
                [
                    *(
                        event.number,
                        f"{event.start_s:.6f}",
                        f"{event.end_s:.6f}",
                        event.start_frame,
                        event.end_frame,
                    ),
                    *(f"{event.end_s - event.start_s:.6f}", timecode(self._run.span.start_s + event.start_s)),
                    *(event.peak_frame, event.peak_area, event.objects, *_corner_and_size(*event.xyxy)),
                    as_text_cell(event.zone or ""),
                ]
            )


def _corner_and_size(left: int, top: int, right: int, bottom: int) -> tuple[int, int, int, int]:
    return left, top, right - left, bottom - top
