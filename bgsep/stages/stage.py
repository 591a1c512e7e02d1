"""A stage, and the records that pass from one to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from bgsep.config import Config
from bgsep.frames import Frame
from bgsep.images import Image
from bgsep.methods.sight import Sight
from bgsep.notices import Notice
from bgsep.result import Bearing, Result
from bgsep.scene import Scene
from bgsep.tracking.records import Moment, Objects

Record = TypeVar("Record")


class Findings(list[object]):
    """The records that the stages have added. Each kind is a class, which is how readers ask for it."""

    def all(self, kind: type[Record]) -> list[Record]:
        return [record for record in self if isinstance(record, kind)]

    def one(self, kind: type[Record]) -> Record:
        """The record that some stage adds to every frame."""
        [record] = self.all(kind)
        return record


class Total(NamedTuple):
    """What a stage gives when it finishes, for the key of that name in summary.json."""

    name: str
    value: Any


class Tracked(NamedTuple):
    """One frame's objects, as later frames have mended them.

    Every frame has one, and they come in order. Of a file they come some seconds late, and the last come when
    the run finishes. Of a live input each comes with its own frame.
    """

    moment: Moment
    objects: Objects
    bearing: Bearing | None
    """None while the camera has never moved."""
    ended: tuple[int, ...] = ()
    """The tracks that will have no object after this frame. Those that are open at the end are not named."""
    found: int = 0
    """With `individuals`, how many things the frame seemed to hold."""


class Masked(NamedTuple):
    """For each zone of the search for events, how many of its pixels a frame masks."""

    pixels: list[int]


class Signs(NamedTuple):
    """What may cast doubt on a frame's mask."""

    is_lost: bool
    has_restarted: bool
    masked_share: float
    has_masked: bool
    """Whether this or an earlier mask was not empty."""


@dataclass
class Separated:
    """One frame on its way from the method to the outputs."""

    number: int
    """Frames are counted from 1."""
    frame: Frame
    result: Result
    decode_ms: float = 0.0
    separate_ms: float = 0.0
    findings: Findings = field(default_factory=Findings)
    whole: Result | None = None
    """The result for the whole frame, if `result` is of a model that sees only a region."""
    sight: Sight | None = None
    whole_sight: Sight | None = None
    """What the models of these two results compared. Only a prompt stage may read them."""

    @property
    def moment(self) -> Moment:
        return Moment(self.frame.time_s, self.number)


class Setup(NamedTuple):
    """All that a stage is made from."""

    config: Config
    roi: Image | None = None
    """A picture that is black outside the region of interest, of any size."""
    fps: float = 25.0
    scene: Scene = Scene()
    """In pixels of the input."""
    start: str | None = None
    """What the model was given to start from, as a message names it."""
    plate: Image | None = None
    start_s: float = 0.0
    """Where in the input the run begins. Messages give the input's own times."""
    is_live: bool = False
    device: str = "cpu"
    """The method's."""


class Stage:
    """One step after the method. It sees every frame in order, on one thread."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @property
    def notices(self) -> Sequence[Notice]:
        """What it has to warn of so far."""
        return ()

    def process(self, item: Separated) -> None:
        """Replace the item's result, or add to its findings."""
        raise NotImplementedError

    def replay(self, item: Separated) -> None:
        """Like `process`, for a frame of a chunk. It has a bearing and stored findings, but no pictures."""
        self.process(item)

    def finish(self, findings: Findings) -> None:
        """After the last frame, add the records that were still open, and any totals."""
