"""What every back end offers: each kernel, and the stages that are made of several."""

from typing import NamedTuple

import torch
from torch import Tensor

from bgsep.kernels.records import FitRules, Rules
from bgsep.kernels.reference import convert, evidence, fit, keyframe_step, paper_step, render, warp


class Picture(NamedTuple):
    """One picture at both sizes."""

    planes: Tensor
    gridded: Tensor


class GriddedBasis(NamedTuple):
    """The basis, in the forms that `classify` reads."""

    pictures: Tensor
    """`RANK` x 3hw: the gridded pictures, flattened."""
    first: Picture
    """The first picture, which is the typical background. Its planes are floats."""
    samples: Tensor
    """int64: the places that the fit looks at."""
    columns: Tensor
    """From `sample_columns`."""


class Statistics(NamedTuple):
    """What has been learnt of each cell, as `flag_cells` takes it."""

    noise: Tensor
    flicker: Tensor
    unrest: Tensor


class Evidence(NamedTuple):
    """The buffers that `classify` writes."""

    background: Tensor
    """Gridded, with its local light."""
    flags: Tensor
    thresholds: Tensor
    """Both from `flag_cells`."""
    edges: Tensor
    """From `mark_edges`."""


class Kernels:
    """The torch definitions. A back end overrides single kernels, or fuses a whole stage.

    Kernels take their arguments by name. No definition reads a tensor's values in Python, as that would wait
    for a GPU.
    """

    convert_frame = staticmethod(convert.convert_frame)
    warp_frame = staticmethod(warp.warp_frame)
    downsample = staticmethod(convert.downsample)
    smooth = staticmethod(convert.smooth)
    sample_columns = staticmethod(fit.sample_columns)
    relight = staticmethod(fit.relight)
    fit = staticmethod(fit.fit)
    render_bytes = staticmethod(render.render_bytes)
    inpaint = staticmethod(render.inpaint)
    mark_edges = staticmethod(render.mark_edges)
    render = staticmethod(render.render)
    flag_cells = staticmethod(evidence.flag_cells)
    learn_noise = staticmethod(evidence.learn_noise)
    clipped_gram = staticmethod(keyframe_step.clipped_gram)
    project = staticmethod(keyframe_step.project)
    descend = staticmethod(paper_step.descend)
    threshold_rows = staticmethod(paper_step.threshold_rows)
    read_column = staticmethod(paper_step.read_column)

    def __init__(self, device: torch.device) -> None:
        """A back end prepares itself for the device here. The definitions run on any."""

    def classify(
        self,
        *,
        frame: Picture,
        basis: GriddedBasis,
        coefficients: Tensor,
        statistics: Statistics,
        objects: Tensor,
        refits: bool,
        fit_rules: FitRules,
        rules: Rules,
        out: Evidence,
    ) -> Tensor:
        """The stage that every frame takes: fit its background, then flag its cells and its edge pixels.

        Args:
            frame: its planes are uint8.
            basis: the background model.
            coefficients: the last frame's.
            statistics: each cell's noise and flicker.
            objects: the h x w mask of the last frame's objects.
            refits: if false, the coefficients stay as they are.
            fit_rules, rules: the constants.
            out: written.

        Returns:
            This frame's coefficients. The tensor that was passed in is not changed.
        """
        if refits:
            coefficients = self.fit(
                columns=basis.columns,
                frame=frame.gridded,
                mask=objects,
                samples=basis.samples,
                coefficients=coefficients,
                rules=fit_rules,
            )
        height, width = objects.shape
        self.render(
            basis=basis.pictures, coefficients=coefficients, height=height, width=width, out=out.background
        )
        self.relight(frame=frame.gridded, mask=objects, rules=fit_rules, background=out.background)
        self.flag_cells(
            frame=frame.gridded,
            background=out.background,
            noise=statistics.noise,
            flicker=statistics.flicker,
            unrest=statistics.unrest,
            objects=objects,
            rules=rules,
            flags=out.flags,
            thresholds=out.thresholds,
        )
        self.mark_edges(
            planes=frame.planes,
            picture=basis.first.planes,
            gridded_picture=basis.first.gridded,
            coefficients=coefficients,
            background=out.background,
            thresholds=out.thresholds,
            out=out.edges,
        )
        return coefficients


DEFINITIONS = {name: x.__func__ for name, x in vars(Kernels).items() if isinstance(x, staticmethod)}
