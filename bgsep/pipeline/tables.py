"""The writers of objects.csv and events.csv; docs/tracking.md explains their columns."""

from pathlib import Path

from bgsep.csv_file import CsvLog
from bgsep.pipeline.loop import Separated
from bgsep.tracking.records import Event

_BOX = ("left", "top", "width", "height")
OBJECT_COLUMNS = ("frame", "time_s", "track", *_BOX, "x", "y", "area")
EVENT_COLUMNS = (
    *("event", "start_s", "end_s", "start_frame", "end_frame", "duration_s", "timecode"),
    *("peak_frame", "peak_area", "objects", *_BOX),
)


class ObjectWriter:
    """Writes a row for each object in each frame."""

    warnings = ()

    def __init__(self, path: Path) -> None:
        self._log = CsvLog(path, OBJECT_COLUMNS)

    def write(self, separated: Separated) -> None:
        assert separated.findings
        objects, when = separated.findings.objects, (separated.number, f"{separated.frame.time_s:.6f}")
        columns = objects.track, objects.xyxy.astype(int), objects.centroid, objects.area
        for track, box, (x, y), area in zip(*(column.tolist() for column in columns), strict=True):
            self._log.write([*when, track, *_corner_and_size(*box), f"{x:.2f}", f"{y:.2f}", area])

    def close(self) -> None:
        self._log.close()


class EventWriter:
    """Writes each event's row as soon as it has ended. `start_s` is where in the input the run began."""

    warnings = ()

    def __init__(self, path: Path, start_s: float) -> None:
        self._log, self._start_s = CsvLog(path, EVENT_COLUMNS), start_s

    def write(self, separated: Separated) -> None:
        """A frame has no row."""

    def write_event(self, event: Event) -> None:
        start, end = event.start, event.end
        self._log.write(
            [
                *(event.number, f"{start.time_s:.6f}", f"{end.time_s:.6f}", start.frame, end.frame),
                *(f"{end.time_s - start.time_s:.6f}", timecode(self._start_s + start.time_s)),
                *(event.peak.frame, event.peak_area, event.most_objects, *_corner_and_size(*event.xyxy)),
            ]
        )

    def close(self) -> None:
        self._log.close()


def timecode(time_s: float) -> str:
    """As hh:mm:ss.sss, which `--start` and players take."""
    minutes, milliseconds = divmod(round(time_s * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def _corner_and_size(left: int, top: int, right: int, bottom: int) -> tuple[int, int, int, int]:
    return left, top, right - left, bottom - top
