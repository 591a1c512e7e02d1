"""Pictures as 4:2:0 planes, and drawing the background on them.

`planes` is a vector of Y, then Cb, then Cr, in BT.601's limited range.
The uint8 form carries video's offsets; the float form does not. A background is a `mix` of the basis
pictures and of five light columns made from the first of them.
"""

import torch
from torch import Tensor

LUMA_OFFSET, CHROMA_OFFSET, WHITE = 16.0, 128.0, 219.0
LIGHT_COLUMNS = 5


def offsets_like(planes: Tensor, luma_size: int) -> Tensor:
    offsets = torch.full_like(planes, CHROMA_OFFSET)
    offsets[:luma_size].fill_(LUMA_OFFSET)
    return offsets


def enlarge(image: Tensor, factor: int) -> Tensor:
    """Repeat each value of the last two dimensions over a square."""
    *rest, height, width = image.shape
    repeated = image[..., None, :, None].expand(*rest, height, factor, width, factor)
    return repeated.reshape(*rest, height * factor, width * factor)


def spread(cells: Tensor, scale: int) -> Tensor:
    """One value or three for each cell, repeated for each of its samples in the planes."""
    pixels = enlarge(cells, scale).expand(3, -1, -1)
    return torch.cat([pixels[0].flatten(), pixels[1:, ::2, ::2].flatten()])


def full_size(planes: Tensor, height: int, width: int) -> Tensor:
    chroma = enlarge(planes[height * width :].view(2, height // 2, width // 2), 2)
    return torch.cat([planes[: height * width].view(1, height, width), chroma])


def light_columns(picture: Tensor, luma: Tensor, plane: Tensor) -> Tensor:
    """Haze, gamma, saturation and two tints, at samples of a picture. `luma` is its luma there."""
    is_luma = plane == 0
    return torch.stack(
        [
            is_luma * 128.0,
            is_luma * luma * luma / 256,
            ~is_luma * picture,
            (plane == 1) * luma,
            (plane == 2) * luma,
        ]
    )


def render(basis: Tensor, mix: Tensor, height: int, width: int, out: Tensor) -> None:
    """The background as floats: planes, or a gridded picture if that is what `basis` holds."""
    size, (haze, gamma, saturation), tints = height * width, mix[-5:-2], mix[-2:]
    luma, step = basis[0, :size], 1 if len(out) == 3 * size else 2
    out[:] = mix[:-LIGHT_COLUMNS] @ basis
    out[:size] += haze * 128 + gamma / 256 * luma * luma
    out[size:] += (
        saturation * basis[0, size:]
        + (tints.view(2, 1, 1) * luma.view(height, width)[::step, ::step]).flatten()
    )


def _to_bytes(picture: Tensor, luma_size: int) -> Tensor:
    return (picture + (offsets_like(picture, luma_size) + 0.5)).clamp(0, 255).byte()


def paint(basis: Tensor, mix: Tensor, height: int, width: int) -> Tensor:
    """The background, as uint8 planes."""
    picture = torch.empty_like(basis[0])
    render(basis, mix, height, width, picture)
    return _to_bytes(picture, height * width)


def conceal(planes: Tensor, background: Tensor, shifts: Tensor, cells: Tensor, scale: int) -> None:
    """Add the gridded `shifts` to the float background, which then replaces the planes in the set cells."""
    background += spread(shifts, scale)
    planes[:] = torch.where(spread(cells, scale) > 0, _to_bytes(background, cells.numel() * scale**2), planes)


def detail(
    planes: Tensor,
    picture: Tensor,
    coarse: Tensor,
    mix: Tensor,
    background: Tensor,
    needed: Tensor,
    chroma_weight: float,
    out: Tensor,
) -> None:
    """Set `out` to whether each pixel differs from the background by what its cell needs, if that is not 0.

    Here the background is the gridded one plus the fine detail of the first basis picture, which on the grid
    is `coarse`. That is close enough to place an edge, and reads a quarter of the memory.
    """
    scale = len(out) // len(needed)
    fine = full_size(planes - offsets_like(picture, out.numel()) - mix[0] * picture, *out.shape)
    gaps, needed = (fine - enlarge(background - mix[0] * coarse, scale)).abs(), enlarge(needed, scale)
    out[:] = torch.where(needed > 0, gaps[0] + chroma_weight * (gaps[1] + gaps[2]) >= needed, out)
