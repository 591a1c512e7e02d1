"""From a BGR frame to its planes, and from planes to the grid of cells."""

import torch
from torch import Tensor
from torch.nn import functional

from bgsep.kernels.planes import CHROMA_OFFSET, LUMA_OFFSET, full_size, offsets_like

FROM_BGR = ((25, 129, 66), (112, -74, -38), (-18, -94, 112))
"""BT.601's weights of B, G and R in Y, Cb and Cr, in 256ths."""


def coarsen(picture: Tensor, scale: int, out: Tensor) -> None:
    """Average float planes over cells of `scale` x `scale` pixels, into the 3 x h x w grid `out`."""
    out[:] = functional.avg_pool2d(full_size(picture, out.shape[1] * scale, out.shape[2] * scale), scale)


def take_frame(frame: Tensor, scale: int, planes: Tensor, gridded: Tensor) -> None:
    """Fill `planes` and `gridded` from a BGR frame, which is padded to whole cells by repeating its edges."""
    height, width = gridded.shape[1] * scale, gridded.shape[2] * scale
    rows = torch.arange(height, device=frame.device).clamp(max=frame.shape[0] - 1)
    columns = torch.arange(width, device=frame.device).clamp(max=frame.shape[1] - 1)
    pixels = frame.index_select(0, rows).index_select(1, columns).int()
    means = (pixels[::2, ::2] + pixels[::2, 1::2] + pixels[1::2, ::2] + pixels[1::2, 1::2] + 2) >> 2
    sources = (pixels, LUMA_OFFSET), (means, CHROMA_OFFSET), (means, CHROMA_OFFSET)
    planes[:] = torch.cat(
        [
            (b * bgr[..., 0] + g * bgr[..., 1] + r * bgr[..., 2] + int((offset + 0.5) * 256)).flatten() >> 8
            for (b, g, r), (bgr, offset) in zip(FROM_BGR, sources, strict=True)
        ]
    )
    picture = planes.float()
    coarsen(picture - offsets_like(picture, height * width), scale, gridded)
