"""What every back end offers: each kernel, and the stages that are made of several."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from bgsep.kernels.buffers import Buffer
from bgsep.kernels.records import FitRules, Rules

Kernel: TypeAlias = Callable[..., Any]


class Picture(NamedTuple):
    """One picture at both sizes."""

    planes: Buffer
    gridded: Buffer


class GriddedBasis(NamedTuple):
    """The basis, in the forms that `classify` reads."""

    pictures: Buffer
    """`RANK` x 3hw: the gridded pictures, flattened."""
    first: Picture
    """The first picture, which is the typical background. Its planes are floats."""
    samples: Buffer
    """int64: the places that the fit looks at."""
    columns: Buffer
    """From `sample_columns`."""


class Statistics(NamedTuple):
    """What has been learnt of each cell, as `flag_cells` takes it."""

    noise: Buffer
    flicker: Buffer
    unrest: Buffer


class Evidence(NamedTuple):
    """The buffers that `classify` writes."""

    background: Buffer
    """Gridded, with its local light."""
    flags: Buffer
    thresholds: Buffer
    """Both from `flag_cells`."""
    edges: Buffer
    """From `mark_edges`."""


class Kernels:
    """A back end supplies the single kernels, and may fuse a whole stage.

    Kernels take their arguments by name. `reference/` says what each one does.
    """

    convert_frame: Kernel
    warp_frame: Kernel
    grid_planes: Kernel
    downsample: Kernel
    smooth: Kernel
    sample_columns: Kernel
    relight: Kernel
    fit: Kernel
    render_bytes: Kernel
    render_luma: Kernel
    inpaint: Kernel
    mark_edges: Kernel
    render: Kernel
    flag_cells: Kernel
    learn_noise: Kernel
    pool_noise: Kernel
    clipped_gram: Kernel
    project: Kernel
    descend: Kernel
    threshold_rows: Kernel
    read_column: Kernel

    def __init__(self, device: str) -> None:
        """A back end prepares itself for the device here. The definitions run on any."""

    def classify(
        self,
        *,
        frame: Picture,
        basis: GriddedBasis,
        coefficients: Buffer,
        statistics: Statistics,
        cover: Buffer,
        refits: bool,
        fit_rules: FitRules,
        rules: Rules,
        out: Evidence,
    ) -> Buffer:
        """The stage that every frame takes: fit its background, then flag its cells and its edge pixels.

        Args:
            frame: its planes are uint8.
            basis: the background model.
            coefficients: the last frame's.
            statistics: each cell's noise and flicker.
            cover: the h x w mask of the cells that things covered in the last frame.
            refits: if false, the coefficients stay as they are.
            fit_rules, rules: the constants.
            out: written.

        Returns:
            This frame's coefficients. The buffer that was passed in is not changed.
        """
        if refits:
            coefficients = self.fit(
                columns=basis.columns,
                frame=frame.gridded,
                mask=cover,
                samples=basis.samples,
                coefficients=coefficients,
                rules=fit_rules,
            )
        height, width = cover.shape
        self.render(
            basis=basis.pictures, coefficients=coefficients, height=height, width=width, out=out.background
        )
        self.relight(frame=frame.gridded, mask=cover, rules=fit_rules, background=out.background)
        self.flag_cells(
            frame=frame.gridded,
            background=out.background,
            noise=statistics.noise,
            flicker=statistics.flicker,
            unrest=statistics.unrest,
            cover=cover,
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
