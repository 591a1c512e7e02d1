"""The refiner's network, and what it is shown of a frame. `kernels.network` explains sheets and tiles."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor
from torch.nn import functional

from bgsep.kernels.buffers import Array
from bgsep.kernels.network import DARK, FEATURES, LAYERS, LEVELS_PER_LOGIT, NEUTRAL, TILE, forward
from bgsep.kernels.records import CHROMA_OFFSET, LUMA_OFFSET


def prepared(weights: Mapping[str, Array], upload: Callable[[Array], Tensor]) -> dict[str, Tensor]:
    """The weights as `judge_tiles` takes them. Each layer's bias is under its name and `.bias`."""
    return {name: upload(each) for name, each in weights.items()}


def _squashed(values: Tensor, half: Tensor | float) -> Tensor:
    return values / (values.abs() + half)


def _steepness(values: Tensor) -> Tensor:
    across, down = values[:, 1:-1, 2:] - values[:, 1:-1, :-2], values[:, 2:, 1:-1] - values[:, :-2, 1:-1]
    return across.abs() + down.abs()


def features_of(samples: Tensor, mask: Tensor, levels: Tensor) -> Tensor:
    """What the network sees. A shadow changes neither the tint nor the edges, so those have their own.

    Args:
        samples: n x `SAMPLES` x (a + 2) x (b + 2). The outermost are read only for the edges.
        mask: n x a x b, from 0 to 255.
        levels: the mean of the frame's luma and its contrast; once, or for each of the n.

    Returns:
        n x `FEATURES` x a x b.
    """
    mean, contrast = levels.view(-1, 2, 1, 1).unbind(1)
    lit, model_lit = samples[:, 0].clamp(min=0) + DARK, samples[:, 3].clamp(min=0) + DARK
    ratio = (lit - model_lit) / (lit + model_lit)
    edge, model_edge, ratio_edge = map(_steepness, (lit, model_lit, ratio))
    lit, model_lit, ratio = (each[:, 1:-1, 1:-1] for each in (lit, model_lit, ratio))
    _, blue, red, _, model_blue, model_red, noise, flicker = samples[..., 1:-1, 1:-1].unbind(1)
    blue, red, gap = blue / lit, red / lit, lit - model_lit
    bluer, redder = blue - model_blue / model_lit, red - model_red / model_lit
    plain = contrast / (3 * (mean + DARK))
    features = (
        (lit - DARK - mean) / (2 * contrast),
        (model_lit - DARK - mean) / (2 * contrast),
        2 * _squashed(gap, contrast / 2),
        3 * ratio,
        3 * _squashed(gap.abs(), 4 * noise + 2) - 1.5,
        2 * _squashed(bluer, 0.07),
        2 * _squashed(redder, 0.07),
        2 * _squashed(bluer.abs() + redder.abs(), 0.07),
        2 * _squashed(blue, 0.2),
        2 * _squashed(red, 0.2),
        3 * _squashed(edge, plain * lit) - 1,
        3 * _squashed(model_edge, plain * model_lit) - 1,
        3 * _squashed(ratio_edge, plain / 2) - 1,
        4 * _squashed(noise, contrast / 10) - 1,
        2 * _squashed(flicker, 0.05),
        mask / 127.5 - 1,
    )
    return torch.stack(features, 1)


def logits_of(features: Tensor, weights: Mapping[str, Tensor], is_used: Tensor | None = None) -> Tensor:
    """n x 1 x a x b: how surely each pixel is foreground. `is_used` is 1 or 0 for each tile."""

    def convolve(values: Tensor, name: str) -> Tensor:
        _, _, size, stride = LAYERS[name]
        values = functional.conv2d(values, weights[name], weights[f"{name}.bias"], stride, int(size > 1))
        values = values.relu_() if size > 1 else values
        return values if is_used is None else values * functional.interpolate(is_used, values.shape[2:])

    def add_enlarged(finer: Tensor, coarser: Tensor) -> Tensor:
        return finer + functional.interpolate(coarser, scale_factor=2)

    features = features.contiguous(memory_format=torch.channels_last)
    return functional.pixel_shuffle(forward(features, convolve, add_enlarged), 2)


def _taps(starts: Tensor, steps: Tensor, side: int) -> list[Tensor]:
    """The two rows, or columns, that stand for each of a tile's; and those of the one before and after it."""
    firsts = starts[:, None] + steps[:, None] * torch.arange(-1, TILE + 1, device=starts.device)
    return [(firsts + steps[:, None] * quarter // 4).clamp(0, side - 1) for quarter in (1, 3)]


def describe_tiles(
    *,
    planes: Tensor,
    basis: Tensor,
    coefficients: Tensor,
    height: int,
    width: int,
    noise: Tensor,
    unrest: Tensor,
    flicker: Tensor,
    places: Tensor,
    mask: Tensor,
    levels: Tensor,
) -> Tensor:
    """Return the sheet's features, with the channels last. The background is drawn only where it is read.

    A pixel of the sheet is the mean of four lumas in its square of the frame, and has the first's chroma.

    Args:
        planes: the frame as uint8 planes.
        basis, coefficients, height, width: as `render_bytes` takes them. The basis may have fewer pictures.
        noise, unrest, flicker: h x w, of the luma.
        places: int32; where each tile lies in the frame.
        mask: uint8; the sheet's mask, which is grey where a square of the frame is partly masked.
        levels: as `features_of` takes them.
    """
    top, left, step = places.view(-1, 3).long().unbind(1)
    rows, columns, size = _taps(top, step, height), _taps(left, step, width), height * width
    weights, (haze, gamma, saturation), tints = coefficients[:-5], coefficients[-5:-2], coefficients[-2:]

    def drawn(at: Tensor) -> Tensor:
        return torch.einsum("k,knij->nij", weights, basis[:, at])

    taps = [y[:, :, None] * width + x[:, None] for y in rows for x in columns]
    luma = torch.stack([planes[at] - LUMA_OFFSET for at in taps]).mean(0)
    model = torch.stack([drawn(at) + haze * 128 + gamma / 256 * basis[0, at] ** 2 for at in taps]).mean(0)
    y, x = rows[0][:, :, None], columns[0][:, None]
    chromas = [size + plane * size // 4 + y // 2 * (width // 2) + x // 2 for plane in range(2)]
    cells = y * noise.shape[0] // height, x * noise.shape[1] // width
    samples = (
        luma,
        *(planes[at] - CHROMA_OFFSET for at in chromas),
        model,
        *(
            drawn(at) + saturation * basis[0, at] + tints[i] * basis[0, taps[0]]
            for i, at in enumerate(chromas)
        ),
        torch.maximum(noise[cells], unrest[cells]),
        flicker[cells],
    )
    tile_masks = mask.view(len(places), TILE, -1, TILE).transpose(1, 2).reshape(-1, TILE, TILE)
    features = features_of(torch.stack(samples, 1), tile_masks, levels) * (step > 0).view(-1, 1, 1, 1)
    return (
        features.view(*places.shape[:2], FEATURES, TILE, TILE).permute(0, 3, 1, 4, 2).reshape(*mask.shape, -1)
    )


def judge_tiles(*, features: Tensor, weights: Mapping[str, Tensor], places: Tensor) -> Tensor:
    """Return the network's verdict on each pixel of the sheet, as uint8. It is `NEUTRAL` in empty tiles.

    Args:
        features: from `describe_tiles`.
        weights: from `prepared`.
        places: int32; where each tile lies in the frame.
    """
    logits = logits_of(features.permute(2, 0, 1)[None], weights, (places[None, None, ..., 2] > 0).float())
    return (logits[0, 0] * LEVELS_PER_LOGIT + (NEUTRAL + 0.5)).clamp(0, 255).byte()
