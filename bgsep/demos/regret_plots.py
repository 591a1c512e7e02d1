"""The regret demo's plots: regret beside its bounds, against its cost, and over time."""

import numpy as np
from matplotlib.figure import Figure

from bgsep.demos.regret import RegretRun
from bgsep.report.plots import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, panels

_COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, INK, GREY)  # in the order of the runs


def bounds(runs: dict[str, RegretRun]) -> Figure:
    """Plot each run's regret under its bounds, and the W_K and E_K that the bounds grow with."""
    figure, (*axes, causes) = panels("Measured regret and the paper's bounds on it", 2, 3, (13, 8))
    path = next(iter(runs.values())).path  # the runs share one problem
    k = np.arange(1, len(path) + 1)
    for panel, (name, run), colour in zip(axes, runs.items(), _COLOURS, strict=False):
        if run.lemma_bound is not None:
            panel.loglog(k, run.lemma_bound.numpy(), "k:", label=f"Theorem 1, $E_K$ from Lemma {run.lemma}")
        panel.loglog(k, run.bound.numpy(), "k--", label="Theorem 1, measured $E_K$")
        panel.loglog(k, run.regret.numpy(), color=colour, linewidth=2, label="measured regret")
        panel.set(
            title=f"{name} (D = {run.subgradient_bound:.3g})", xlabel="steps K", ylabel="$\\mathrm{Reg}_K$"
        )
        panel.legend(loc="upper left")
        if run.error.max() > 1e-9:  # more than rounding
            causes.plot(k, run.error.numpy(), color=colour, label=f"$E_K$: {name}")
    causes.plot(k, path.numpy(), color=INK, label="$W_K$")
    causes.set(title="what the bounds grow with", xlabel="steps K", ylim=(0, 1.4 * causes.get_ylim()[1]))
    causes.legend(loc="upper left")
    highest = max(panel.get_ylim()[1] for panel in axes)
    for panel in axes:
        panel.set_ylim(0.5, 30 * highest)  # one scale, with room for the legend
    return figure


def cost(runs: dict[str, RegretRun]) -> Figure:
    """Plot regret against the number of component gradients evaluated."""
    figure, [panel] = panels(
        "Regret against work: every run takes the same steps, and ends at its dot", 1, 1, (9, 5.5)
    )
    for (name, run), colour in zip(runs.items(), _COLOURS, strict=False):
        work = run.evaluations.numpy()
        panel.plot(work, run.regret.numpy(), "o-", markevery=[-1], color=colour, linewidth=2, label=name)
    panel.set(xlabel="component gradients evaluated", ylabel="$\\mathrm{Reg}_K$", xlim=0, ylim=0)
    panel.legend(loc="lower right")
    return figure


def growth(runs: dict[str, RegretRun]) -> Figure:
    """Plot regret against time, with the runs that break the theorem's conditions dashed."""
    title = "Regret is sublinear only while both the drift and the gradient error fade"
    figure, [panel] = panels(title, 1, 1, (9, 5.5))
    for (name, run), colour in zip(runs.items(), _COLOURS, strict=True):
        k = np.arange(1, len(run.regret) + 1)
        line = "--" if "steady" in name else "-"
        panel.plot(k, run.regret.numpy(), line, color=colour, linewidth=2, label=name)
    panel.set(xlabel="steps K", ylabel="$\\mathrm{Reg}_K$", xlim=0, ylim=0)
    panel.legend(loc="upper left")
    return figure
