"""The writer of an output, and the little that it is told of its run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from bgsep.config import Config
from bgsep.images import Image
from bgsep.notices import Notice
from bgsep.outputs.places import Format
from bgsep.outputs.summary import Summary
from bgsep.scene import Scene
from bgsep.span import WHOLE, Span
from bgsep.stages.stage import Findings, Separated
from bgsep.video.files.joined import JoinedSource
from bgsep.video.files.sound import Sound
from bgsep.video.files.source import FileSource
from bgsep.video.files.traits import Traits, date_tags
from bgsep.video.source import Source, origin_of


@dataclass(frozen=True, kw_only=True)
class Context:
    """What the writers know of a run. Most fields are those of its `Job`."""

    source: Source
    config: Config
    format: Format = Format.MP4
    outputs: tuple[str, ...] = ()
    scene: Scene = field(default_factory=Scene)
    """In pixels of the input."""
    region: Image | None = None
    """A picture that is black outside the region of interest, of any size."""
    has_start: bool = False
    """Whether the method started from a plate or a saved model."""
    span: Span = WHOLE
    threads: int | None = None
    codec_gpu: int | None = None
    is_chunk: bool = False
    """A chunk's videos are silent, as the sound is added unbroken when they are joined."""
    note_clip: Callable[[Path], None] = lambda path: None
    """Takes each clip before it is written."""

    # These are only shown.
    input: object = ""
    method: str = ""
    paths_read: Mapping[str, Path] = field(default_factory=dict)
    notices: Callable[[], list[Notice]] = list

    @property
    def sound(self) -> Sound | None:
        has_sound = isinstance(self.source, FileSource | JoinedSource) and not self.is_chunk
        return cast(FileSource | JoinedSource, self.source).soundtrack if has_sound else None

    @property
    def origin_s(self) -> float:
        """The time in the input of the run's first frame."""
        return origin_of(self.source)

    @cached_property
    def traits(self) -> Traits | None:
        """Those of a video file, or of the first that is joined."""
        if isinstance(self.source, JoinedSource):
            return FileSource(self.source.layout.members[0].path, self.source.fps).traits
        return self.source.traits if isinstance(self.source, FileSource) else None

    @property
    def tags(self) -> dict[str, str]:
        """For a video of the whole run."""
        return date_tags(self.traits.date if self.traits else None, self.origin_s)

    @property
    def losses(self) -> list[str]:
        """What a video that is encoded must warn of."""
        return self.traits.losses if self.traits else []


class Writer:
    """Writes one output, on the writer's thread, and raises `OutputError` when it cannot.

    A subclass overrides only what it needs.
    """

    @property
    def warnings(self) -> Sequence[str]:
        """Sentences for the summary, which are read after `close`."""
        return ()

    @property
    def frames_kept(self) -> int | None:
        """With a picture for each frame: how many can be read back after `close`. A full disk costs some."""
        return None

    def write_findings(self, findings: Findings) -> None:
        """Take a frame's findings, before `write`; or, before `close`, those that the end of the run gave."""

    def write(self, separated: Separated) -> None:
        """Take the next frame and its result."""

    def write_row(self, row: Mapping[str, Any]) -> None:
        """Take that frame's row of frames.csv, by the names of its columns."""

    def close(self) -> None:
        """Finish the files. This is called however the run ends."""

    def write_summary(self, summary: Summary) -> None:
        """Take the summary, after `close` and before it is saved."""
