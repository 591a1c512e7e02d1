"""The formation's paths and shapes, and its regret."""

from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from bgsep.demos.figures import BLUE, GREY, ORANGE, panels
from bgsep.demos.formation.experiment import Run

# Shares of the run at which a shape is drawn. They thin out, as the spiral winds in.
_MOMENTS = (0, 0.04, 0.13, 0.28, 0.425, 1)


def arena(title: str, runs: dict[str, Run], dpi: int = 120) -> tuple[Figure, list[Axes]]:
    """A panel for each run, all to one scale, with the leader's true spiral."""
    figure, axes = panels(title, 1, len(runs), (12.8, 6), dpi)
    points = np.concatenate(
        [part.reshape(-1, 2) for run in runs.values() for part in (run.poses, run.target)]
    )
    (left, bottom), (right, top) = points.min(0) - 2, points.max(0) + 2
    for panel, (name, run) in zip(axes, runs.items(), strict=True):
        panel.plot(*run.target.numpy().T, color=GREY, linewidth=0.8, linestyle="--", label="true spiral")
        panel.set(title=name, xlabel="x", ylabel="y", xlim=(left, right), ylim=(bottom, top), aspect="equal")
    return figure, axes


def paths(runs: dict[str, Run]) -> Figure:
    figure, axes = arena("Ten robots follow the leader as a decagon turns into a star", runs)
    for panel, run in zip(axes, runs.values(), strict=True):
        poses = run.poses.numpy()
        panel.plot(*poses[:, 0].T, color=BLUE, linewidth=0.9, label="leader, as tracked")
        for moment in _MOMENTS:
            _draw_shape(panel, run, moment)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=8, frameon=False)
    return figure


def shapes(runs: dict[str, Run]) -> Figure:
    figure, axes = panels("The shape, seen from the leader", len(runs), 5, (12.8, 3 * len(runs)))
    for row, (name, run) in enumerate(runs.items()):
        centred = replace(run, poses=run.poses - run.poses[:, :1])
        reach = 1.1 * centred.poses.abs().max().item()
        for column, panel in enumerate(axes[5 * row : 5 * row + 5]):
            title = _draw_shape(panel, centred, column / 4)
            panel.set(title=title, xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes[5 * row].set_ylabel(name)
    return figure


def _draw_shape(panel: Axes, run: Run, moment: float) -> str:
    """Draw the robots at this share of the run, and return its label."""
    k = round(moment * (len(run.poses) - 1))
    pose, label = run.poses[k].numpy(), f"k = {k}"
    colour = colormaps["plasma"](0.85 * (1 - moment**0.5))
    panel.add_patch(Polygon(pose[1:], fc=(*colour[:3], 0.3), ec=colour, lw=1.8, label=label, zorder=3))
    panel.scatter(pose[:, 0], pose[:, 1], s=14, color=colour, zorder=4)
    return label


def regret(runs: dict[str, Run]) -> Figure:
    title = "Regret and path length level off as the leader comes to rest"
    figure, (total, path, error, each) = panels(title, 2, 2, (11, 7.5))
    styles = [(BLUE, "-"), (ORANGE, "--")]
    for (name, run), (colour, line) in zip(runs.items(), styles, strict=True):
        k = np.arange(1, len(run.regret) + 1)
        for panel, series in ((total, run.regret), (path, run.path), (error, run.error)):
            panel.plot(k, series.numpy(), color=colour, linestyle=line, linewidth=2, label=name)
        each.semilogy(k, np.diff(run.regret.numpy(), prepend=0), color=colour, linewidth=0.7, alpha=0.8)
    total.set(title="dynamic regret $\\mathrm{Reg}_k$", xlabel="step k")
    path.set(title="path length $W_k$", xlabel="step k")
    error.set(title="cumulative gradient error $E_k$", xlabel="step k")
    each.set(title="regret of step k alone", xlabel="step k")
    total.legend(loc="lower right", frameon=False)
    return figure
