"""The default method's result, which keeps little and draws the rest when asked."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bgsep.images import Image
from bgsep.methods.keyframe.grid import Layout
from bgsep.methods.result import PlanarResult


class KeyFrameResult(PlanarResult):
    def __init__(
        self,
        layout: Layout,
        mask: Image,
        lay_foreground: Callable[[Image], None],
        planes: Callable[[], Image],
    ) -> None:
        self._layout, self._mask, self._lay_foreground, self._planes = layout, mask, lay_foreground, planes

    def background_planes(self) -> Image:
        return self._even_planes

    @cached_property
    def _even_planes(self) -> Image:
        return self._layout.to_even_planes(self._planes())

    @cached_property
    def background(self) -> Image:
        return self._layout.to_frame(self._planes())

    @cached_property
    def foreground(self) -> Image:
        self._lay_foreground(picture := np.zeros(self._layout.shape, np.uint8))
        return picture

    @cached_property
    def reconstruction(self) -> Image:
        self._lay_foreground(picture := self.background.copy())
        return picture
