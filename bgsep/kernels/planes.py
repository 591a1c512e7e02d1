"""Pictures as 4:2:0 planes: averaging them onto the grid, and fitting and drawing the background.

`planes` is a vector of Y, then Cb, then Cr. The uint8 form carries video's offsets; the float form does not.
The background is a mix of the k basis pictures and three light columns made from the first of them.
"""

import torch
from torch import Tensor
from torch.nn import functional

LUMA_OFFSET, CHROMA_OFFSET = 16.0, 128.0
LIGHT_COLUMNS = 3


def _full_size(planes: Tensor, height: int, width: int) -> Tensor:
    chroma = planes[height * width :].view(2, height // 2, 1, width // 2, 1).expand(-1, -1, 2, -1, 2)
    return torch.cat([planes[: height * width].view(1, height, width), chroma.reshape(2, height, width)])


def offsets_like(planes: Tensor, luma_size: int) -> Tensor:
    offsets = torch.full_like(planes, CHROMA_OFFSET)
    offsets[:luma_size] = LUMA_OFFSET
    return offsets


def coarsen(planes: Tensor, scale: int, out: Tensor) -> None:
    """Average over cells of `scale` x `scale` pixels, into the 3 x h x w grid `out`."""
    out[:] = functional.avg_pool2d(
        _full_size(planes.float(), out.shape[1] * scale, out.shape[2] * scale), scale
    )
    if planes.dtype == torch.uint8:
        out[0] -= LUMA_OFFSET
        out[1:] -= CHROMA_OFFSET


def light_columns(picture: Tensor, is_luma: Tensor) -> Tensor:
    """Constant luma, luma squared and chroma alone: haze, a change of gamma, a change of saturation."""
    return torch.stack([is_luma * 128.0, is_luma * picture * picture / 256, ~is_luma * picture])


def render(basis: Tensor, mix: Tensor, luma_size: int, out: Tensor) -> None:
    """The background, as floats."""
    rank = len(basis)
    out[:] = mix[:rank] @ basis
    out[:luma_size] += mix[rank] * 128 + mix[rank + 1] / 256 * basis[0, :luma_size] ** 2
    out[luma_size:] += mix[rank + 2] * basis[0, luma_size:]


def paint(basis: Tensor, mix: Tensor, luma_size: int) -> Tensor:
    """The background, as uint8 planes."""
    out = torch.empty_like(basis[0])
    render(basis, mix, luma_size, out)
    out[:luma_size] += LUMA_OFFSET + 0.5
    out[luma_size:] += CHROMA_OFFSET + 0.5
    return out.clamp(0, 255).byte()


def difference(planes: Tensor, basis: Tensor, mix: Tensor, wanted: Tensor, scale: int) -> Tensor:
    """|frame - background| summed over channels, up to 254; zero outside the `wanted` cells."""
    height, width = wanted.shape[0] * scale, wanted.shape[1] * scale
    gaps = (planes.float() - paint(basis, mix, height * width)).abs()
    inside = (wanted > 0).repeat_interleave(scale, 0).repeat_interleave(scale, 1)
    return (_full_size(gaps, height, width).sum(0).clamp(max=254) * inside).byte()


def fit(
    columns: Tensor, values: Tensor, trust: Tensor, mix: Tensor, rounds: int, softness: float, ridge: float
) -> Tensor:
    """Least absolute deviations of `values` from mix·columns, by reweighted least squares from `mix`.

    The ridge pulls toward the first column alone, so that columns that vanish or repeat do no harm.
    """
    identity = torch.eye(len(columns), dtype=torch.float64, device=columns.device)
    for _ in range(rounds):
        weighted = (columns * (trust / ((values - mix @ columns).abs() + softness))).double()
        normal = weighted @ columns.double().T + ridge * identity
        mix = torch.linalg.solve_ex(normal, weighted @ values.double() + ridge * identity[0]).result.float()
    return mix
