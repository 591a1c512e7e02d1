"""The table of stages, and the chain of those that a run needs.

To add a stage, subclass `Stage` in a file of this folder, and give it a row here.
"""

from collections.abc import Set
from pkgutil import resolve_name
from typing import NamedTuple

from bgsep.notices import Notice
from bgsep.stages.stage import Findings, Separated, Setup, Stage


class Row(NamedTuple):
    """A stage runs if what it `gives` is wanted, by an output or by a later stage that runs."""

    home: str
    """Its module and class. It is imported only if it runs, as some need SciPy or Numba."""
    gives: str
    needs: tuple[str, ...] = ()
    is_prompt: bool = False
    """Whether it reads the model's own buffers, and so runs on the method's thread, before the next frame."""


STAGES = [
    Row("bgsep.stages.refine:Refine", gives="refined", is_prompt=True),
    Row("bgsep.stages.events:Events", gives="events"),
    Row("bgsep.stages.confine:Confine", gives="region"),
    Row("bgsep.stages.track:Track", gives="objects"),
    Row("bgsep.stages.mend:Mend", gives="tracked"),
    Row("bgsep.stages.shapes:Shapes", gives="shapes"),
    Row("bgsep.stages.measures:Travels", gives="tracks", needs=("tracked",)),
    Row("bgsep.stages.measures:Crossings", gives="crossings", needs=("tracked", "shapes")),
    Row("bgsep.stages.measures:Visits", gives="visits", needs=("tracked", "shapes")),
    Row("bgsep.stages.measures:Heating", gives="heatmap", needs=("tracked",)),
    Row("bgsep.stages.doubts:Doubts", gives="doubts"),
]
"""In the order in which they run."""


class Chain:
    """Passes each frame through the stages that are wanted."""

    def __init__(self, wants: Set[str], setup: Setup) -> None:
        wanted = {*wants, *(["region"] if setup.roi is not None or setup.scene.ignore else [])}
        wanted.update(["refined"] if setup.config.refine else [])
        self._prompt: list[Stage] = []
        self._stages: list[Stage] = []
        for row in reversed(STAGES):
            if row.gives in wanted:
                wanted.update(row.needs)
                (self._prompt if row.is_prompt else self._stages).insert(0, resolve_name(row.home)(setup))

    @property
    def notices(self) -> list[Notice]:
        """The measures may all have the same one."""
        return list(dict.fromkeys(notice for stage in self._stages for notice in stage.notices))

    def follow(self, item: Separated) -> Separated:
        """The prompt stages. The others come in `process`."""
        for stage in self._prompt:
            stage.process(item)
        item.sight = item.whole_sight = None
        return item

    def process(self, item: Separated) -> Separated:
        for stage in self._stages:
            stage.process(item)
        return item

    def replay(self, item: Separated) -> Separated:
        for stage in self._stages:
            stage.replay(item)
        return item

    def finish(self) -> Findings:
        findings = Findings()
        for stage in self._stages:
            stage.finish(findings)
        return findings
