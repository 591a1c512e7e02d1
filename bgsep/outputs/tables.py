"""The writers of the tables; docs/tracking.md and docs/measures.md explain their columns."""

from pathlib import Path

from bgsep.csv_file import CsvLog, as_text_cell
from bgsep.outputs.writer import Context, Writer
from bgsep.span import timecode
from bgsep.stages.stage import Findings, Tracked
from bgsep.tracking.measures.records import Crossing, Travel, Visit
from bgsep.tracking.records import Event
from bgsep.video.files.joined import JoinedSource

_BOX = ("left", "top", "width", "height")
OBJECT_COLUMNS = ("frame", "time_s", "track", *_BOX, "x", "y", "area")
EVENT_COLUMNS = (
    *("event", "start_s", "end_s", "start_frame", "end_frame", "duration_s", "timecode"),
    *("peak_frame", "peak_area", "objects", *_BOX, "zone"),
)
FILE_COLUMNS = ("file", "file_time_s")
TRACK_COLUMNS = ("track", "start_s", "end_s", "distance", "mean_speed", "moving_s", "unit")
CROSSING_COLUMNS = ("line", "track", "frame", "time_s", "direction")
VISIT_COLUMNS = ("zone", "track", "start_s", "end_s", "duration_s")
HEATMAP_COLUMNS = (*_BOX, "seconds")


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

    def __init__(self, path: Path, run: Context) -> None:
        self.columns = EVENT_COLUMNS + (FILE_COLUMNS if isinstance(run.source, JoinedSource) else ())
        super().__init__(path, run)

    def _file_cells(self, event: Event) -> tuple[str, ...]:
        if not isinstance(self._run.source, JoinedSource):
            return ()
        file, time_s = self._run.source.locate(event.start_s)
        return as_text_cell(file.name), f"{time_s:.6f}"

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
                    *(f"{event.end_s - event.start_s:.6f}", timecode(self._run.origin_s + event.start_s)),
                    *(event.peak_frame, event.peak_area, event.objects, *_corner_and_size(*event.xyxy)),
                    as_text_cell(event.zone or ""),
                    *self._file_cells(event),
                ]
            )


class _MeasureWriter(_TableWriter):
    """Writes each record as soon as it is certain. Its columns are the record's attributes."""

    kind: type

    def write_findings(self, findings: Findings) -> None:
        record: object
        for record in findings.all(self.kind):
            self._log.write([_cell(getattr(record, column)) for column in self.columns])


class TravelWriter(_MeasureWriter):
    columns, kind = TRACK_COLUMNS, Travel


class CrossingWriter(_MeasureWriter):
    columns, kind = CROSSING_COLUMNS, Crossing


class VisitWriter(_MeasureWriter):
    columns, kind = VISIT_COLUMNS, Visit


def _cell(value: object) -> object:
    return (
        as_text_cell(value)
        if isinstance(value, str)
        else f"{value:.6f}"
        if isinstance(value, float)
        else value
    )


def _corner_and_size(left: int, top: int, right: int, bottom: int) -> tuple[int, int, int, int]:
    return left, top, right - left, bottom - top
