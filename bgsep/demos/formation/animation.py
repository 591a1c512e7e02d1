"""The formation in motion."""

from contextlib import closing
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg

from bgsep.demos.figures import BLUE, RED
from bgsep.demos.formation.experiment import Run
from bgsep.demos.formation.plots import arena
from bgsep.video.sinks import Mp4Sink
from bgsep.video.source import Size

_FPS = 25
_MOST_FRAMES = 334  # every third of the default 1,000 steps, and the start


def save(runs: dict[str, Run], path: Path) -> None:
    figure, axes = arena("Ten robots follow the leader", runs, dpi=80)
    robots = [_Robots(panel, run) for panel, run in zip(axes, runs.values(), strict=True)]
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    # The axes are drawn once, and only the robots for every frame.
    pixels = np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
    backdrop = pixels.copy()
    count = len(next(iter(runs.values())).poses)
    with closing(Mp4Sink(path, Size.of(pixels), _FPS)) as video:
        for frame, k in enumerate(np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int)):
            pixels[:] = backdrop
            for group in robots:
                for artist in group.at(k):
                    figure.draw_artist(artist)
            video.write(np.ascontiguousarray(pixels[..., 2::-1]), frame / _FPS)


class _Robots:
    def __init__(self, panel: Axes, run: Run) -> None:
        self._poses, self._target = run.poses.numpy(), run.target.numpy()
        [self._outline] = panel.plot([], [], "o-", color=BLUE, ms=5, label="followers", animated=True)
        [self._leader] = panel.plot([], [], "o", color=RED, label="leader, as tracked", animated=True)
        [self._truth] = panel.plot([], [], "kx", ms=8, label="true position", animated=True)
        self._clock = panel.text(0.03, 0.94, "", transform=panel.transAxes, animated=True)

    def at(self, k: int) -> list[Artist]:
        pose = self._poses[k]
        self._outline.set_data(np.concatenate([pose[1:], pose[1:2]]).T)
        self._leader.set_data(pose[:1].T)
        self._truth.set_data(self._target[k : k + 1].T)
        self._clock.set_text(f"k = {k}")
        return [self._outline, self._leader, self._truth, self._clock]
