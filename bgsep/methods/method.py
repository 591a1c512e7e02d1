"""What every method offers the pipeline."""

from collections.abc import Iterable
from pathlib import Path
from typing import Protocol, runtime_checkable

from bgsep.config import Config
from bgsep.images import Image
from bgsep.result import Result


class Method(Protocol):
    """Any way of separating frames. The pipeline knows no more of a method than this."""

    @property
    def device(self) -> str:
        """Where the work is done, such as "cpu" or "cuda:0"."""

    @property
    def kernels(self) -> str | None:
        """Which were taken, if the method has a choice of them."""

    @property
    def read_ahead_frames(self) -> int:
        """How many of the input's first frames `read_ahead` would like to see; 0 for none."""

    def read_ahead(self, frames: Iterable[Image]) -> None:
        """Study the input's first frames. Optional; `apply` then still starts from frame 1."""

    def apply(self, frame: Image, time_s: float | None = None) -> Result:
        """Separate the next frame. A method that counts frames, not seconds, ignores its time."""


@runtime_checkable
class Savable(Protocol):
    """What a method offers besides `Method` if it has a model that can be saved."""

    @property
    def config(self) -> Config:
        """The settings that it runs and is saved with. It may have adjusted those that it was given."""

    def save(self, path: Path) -> None:
        """Write all that has been learnt to a file."""
