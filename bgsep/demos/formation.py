"""The paper's section V-A: ten robots follow a leader while their shape turns from a decagon into a star.

A pose is an 11 x 2 tensor with a row (x, y) for each robot, the leader's first. `simulate` runs IP-OGD on the
pose, with the paper's values.
"""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from torch import Tensor

from bgsep.optim import IPOGD, cumulative_error, dynamic_regret, path_length, prox_affine
from bgsep.report.plots import BLUE, GREY, ORANGE, RED, panels
from bgsep.video.source import Size
from bgsep.video.writing.sinks import Mp4Sink

FOLLOWERS = 10
TURN_RATE = 0.06  # the paper's ω
STAR_INNER_RADIUS = (3 - math.sqrt(5)) / 2  # of a regular pentagram whose outer radius is 1

MOVE_PENALTY = 3.0  # the paper's λ
# The v_i: six followers measure the leader's x, and four its y.
REGRESSORS = torch.tensor([[1, 0]] * 6 + [[0, 1]] * 4, dtype=torch.float64)

ALPHA = 0.2
MEASUREMENT_VARIANCE = 0.01
GRADIENT_VARIANCE = 0.3
FIRST_RADIUS = 5.0  # the paper gives none; this is easy to see beside the spiral


def spiral(steps: int) -> Tensor:
    """The leader's true positions (1 - k/K)²·(40 cos ωk, 30 sin ωk), for k = 0 to K."""
    k = torch.arange(steps + 1, dtype=torch.float64)
    ellipse = torch.stack([40 * torch.cos(TURN_RATE * k), 30 * torch.sin(TURN_RATE * k)], 1)
    return (1 - k[:, None] / steps) ** 2 * ellipse


def shape(progress: float) -> Tensor:
    """The pose to keep, with the leader at the origin: a unit decagon at a progress of 0, a star at 1."""
    angles = math.pi / 2 + 2 * math.pi / FOLLOWERS * torch.arange(FOLLOWERS, dtype=torch.float64)
    radii = torch.ones_like(angles)
    radii[1::2] = 1 - progress * (1 - STAR_INNER_RADIUS)
    return torch.cat([angles.new_zeros(1, 2), torch.view_as_real(torch.polar(radii, angles))])


def constraint(base: Tensor) -> Tensor:
    """The matrix A for which A·p = 0 exactly when the flattened pose p is `base` turned, scaled and shifted.

    With points as complex numbers, that is p_i - p_1 = r_i·(p_2 - p_1), for r_i = (s_i - s_1)/(s_2 - s_1).
    """
    points = torch.view_as_complex(base - base[0])
    ratios = (points[2:] / points[1])[:, None]
    rows = torch.cat([ratios - 1, -ratios, torch.eye(len(ratios))], 1)
    one, quarter_turn = base.new_tensor([[1, 0], [0, 1]]), base.new_tensor([[0, -1], [1, 0]])
    return torch.kron(rows.real, one) + torch.kron(rows.imag, quarter_turn)


@dataclass(frozen=True)
class StepProblem:
    """Step k's problem: minimise f_k(p) = Σ_i (z_i - v_iᵀp_1)² + λ‖p - p(k)‖² subject to A(k)·p = 0.

    The paper weights each term by 1/σ_i², with which its step size diverges. Here the weights are divided by
    the largest, so they are all 1.
    """

    measurements: Tensor
    pose: Tensor
    constraint: Tensor

    def loss(self, p: Tensor) -> Tensor:
        misfit = REGRESSORS @ p[0] - self.measurements
        return misfit.square().sum() + MOVE_PENALTY * (p - self.pose).square().sum()

    def gradient(self, p: Tensor) -> Tensor:
        gradient = 2 * MOVE_PENALTY * (p - self.pose)
        gradient[0] += 2 * REGRESSORS.T @ (REGRESSORS @ p[0] - self.measurements)
        return gradient

    def minimiser(self) -> Tensor:
        """The exact minimiser, from the KKT system of a quadratic under linear constraints."""
        a, size = self.constraint, self.pose.numel()
        hessian = 2 * MOVE_PENALTY * torch.eye(size, dtype=a.dtype)
        hessian[:2, :2] += 2 * REGRESSORS.T @ REGRESSORS
        system = torch.cat([torch.cat([hessian, a.T], 1), torch.cat([a, a.new_zeros(len(a), len(a))], 1)])
        descent = -self.gradient(torch.zeros_like(self.pose)).flatten()
        solution: Tensor = torch.linalg.solve(system, torch.cat([descent, a.new_zeros(len(a))]))
        return solution[:size].view_as(self.pose)


@dataclass(frozen=True)
class FormationRun:
    """The record of one simulation.

    `target` is the leader's true position and `poses` the robots', from the start to step K. The other fields
    are the running totals Reg_k, W_k and E_k for steps 1 to K.
    """

    target: Tensor
    poses: Tensor
    regret: Tensor
    path: Tensor
    error: Tensor

    def numbers(self) -> dict[str, float | None]:
        """The run's entry in formation.json."""
        lag = (self.poses[:, 0] - self.target).norm(dim=1)
        return {
            "regret": self.regret[-1].item(),
            "path_length": self.path[-1].item(),
            "cumulative_error": self.error[-1].item(),
            "first_half_regret": self.regret[len(self.regret) // 2 - 1].item(),
            "largest_lag": lag.max().item(),
            "last_lag": lag[-1].item(),
        }


def settings(steps: int, seed: int) -> dict[str, float]:
    """The values that the runs used, for formation.json."""
    return {
        "steps": steps,
        "seed": seed,
        "alpha": ALPHA,
        "lambda": MOVE_PENALTY,
        "omega": TURN_RATE,
        "measurement_variance": MEASUREMENT_VARIANCE,
        "gradient_variance": GRADIENT_VARIANCE,
    }


def simulate(steps: int, gradient_variance: float, seed: int) -> FormationRun:
    """Run IP-OGD with Gaussian noise of this variance on the gradient.

    Runs with the same seed get the same measurements, whatever their gradient noise.
    """
    normal = partial(torch.randn, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
    target = spiral(steps)
    measurements = target[1:] @ REGRESSORS.T + math.sqrt(MEASUREMENT_VARIANCE) * normal(steps, FOLLOWERS)
    errors = math.sqrt(gradient_variance) * normal(steps, FOLLOWERS + 1, 2)

    solver = IPOGD(target[0] + FIRST_RADIUS * shape(0), ALPHA)
    poses, records = [solver.x], []
    for k in range(steps):
        problem = StepProblem(measurements[k], solver.x, constraint(shape((k + 1) / steps)))
        project, optimum = prox_affine(problem.constraint), problem.minimiser()
        # p(k) has the last step's shape, so its own loss is infinite while the shape changes.
        loss, exact = problem.loss(project(solver.x, ALPHA)), problem.gradient(solver.x)
        poses.append(solver.step(partial(_noisy_gradient, problem, errors[k]), project))
        records.append((loss, problem.loss(optimum), optimum, solver.last_gradient, exact))

    losses, optimal_losses, optima, used_gradients, exact_gradients = zip(*records, strict=True)
    return FormationRun(
        target,
        torch.stack(poses),
        dynamic_regret(losses, optimal_losses),
        path_length(optima),
        cumulative_error(used_gradients, exact_gradients),
    )


def _noisy_gradient(problem: StepProblem, error: Tensor, p: Tensor) -> Tensor:
    return problem.gradient(p) + error


# Shares of the run at which a shape is drawn. They lie further apart as the leader slows down.
_MOMENTS = (0, 0.04, 0.13, 0.28, 0.425, 1)

_FPS = 25
_MOST_FRAMES = 334  # every third of the default 1,000 steps, and the start


def paths(runs: dict[str, FormationRun]) -> Figure:
    """Plot the leader's path in each run, with the formation at a few steps along it."""
    figure, axes = _arena("Ten robots follow the leader as a decagon turns into a star", runs)
    for panel, run in zip(axes, runs.values(), strict=True):
        poses = run.poses.numpy()
        panel.plot(*poses[:, 0].T, color=BLUE, linewidth=0.9, label="leader, as tracked")
        for moment in _MOMENTS:
            _draw_shape(panel, run, moment)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=8)
    return figure


def shapes(runs: dict[str, FormationRun]) -> Figure:
    """Plot the formation at five steps of each run, centred on the leader."""
    figure, axes = panels("The shape, seen from the leader", len(runs), 5, (12.8, 3 * len(runs)))
    reach = 1.1 * max((run.poses - run.poses[:, :1]).abs().max().item() for run in runs.values())
    for row, (name, run) in enumerate(runs.items()):
        centred = replace(run, poses=run.poses - run.poses[:, :1])
        for column, panel in enumerate(axes[5 * row : 5 * row + 5]):
            title = _draw_shape(panel, centred, column / 4)
            panel.set(title=title, xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes[5 * row].set_ylabel(name)
    return figure


def regret(runs: dict[str, FormationRun]) -> Figure:
    """Plot the regret, the path length and the gradient error of the runs."""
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
    total.legend(loc="lower right")
    return figure


def save_animation(runs: dict[str, FormationRun], path: Path) -> None:
    """Write a video of the runs side by side."""
    figure, axes = _arena("Ten robots follow the leader", runs, dpi=80)
    robots = [_Robots(panel, run) for panel, run in zip(axes, runs.values(), strict=True)]
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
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
    """The parts of one panel that move in the animation."""

    def __init__(self, panel: Axes, run: FormationRun) -> None:
        self._poses, self._target = run.poses.numpy(), run.target.numpy()
        [self._outline] = panel.plot([], [], "o-", color=BLUE, ms=5, label="followers", animated=True)
        [self._leader] = panel.plot([], [], "o", color=RED, label="leader, as tracked", animated=True)
        [self._truth] = panel.plot([], [], "kx", ms=8, label="true position", animated=True)
        self._clock = panel.text(0.03, 0.94, "", transform=panel.transAxes, animated=True)

    def at(self, k: int) -> list[Artist]:
        """Move the artists to step k, and return them."""
        pose = self._poses[k]
        self._outline.set_data(np.concatenate([pose[1:], pose[1:2]]).T)
        self._leader.set_data(pose[:1].T)
        self._truth.set_data(self._target[k : k + 1].T)
        self._clock.set_text(f"k = {k}")
        return [self._outline, self._leader, self._truth, self._clock]


def _arena(title: str, runs: dict[str, FormationRun], dpi: int = 120) -> tuple[Figure, list[Axes]]:
    """Make a panel for each run, all to one scale, and draw the leader's true spiral in it."""
    figure, axes = panels(title, 1, len(runs), (12.8, 6), dpi)
    points = np.concatenate(
        [part.reshape(-1, 2) for run in runs.values() for part in (run.poses, run.target)]
    )
    (left, bottom), (right, top) = points.min(0) - 2, points.max(0) + 2
    for panel, (name, run) in zip(axes, runs.items(), strict=True):
        panel.plot(*run.target.numpy().T, color=GREY, linewidth=0.8, linestyle="--", label="true spiral")
        panel.set(title=name, xlabel="x", ylabel="y", xlim=(left, right), ylim=(bottom, top), aspect="equal")
    return figure, axes


def _draw_shape(panel: Axes, run: FormationRun, moment: float) -> str:
    """Draw the robots at this share of the run, and return its label."""
    k = round(moment * (len(run.poses) - 1))
    pose, label = run.poses[k].numpy(), f"k = {k}"
    colour = colormaps["plasma"](0.85 * (1 - moment**0.5))
    panel.add_patch(Polygon(pose[1:], fc=(*colour[:3], 0.3), ec=colour, lw=1.8, label=label, zorder=3))
    panel.scatter(pose[:, 0], pose[:, 1], s=14, color=colour, zorder=4)
    return label
