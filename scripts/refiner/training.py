"""Fit the network's weights to examples."""

import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bgsep.images import Image
from bgsep.kernels.network import LAYERS, UNKNOWN_FLICKER
from bgsep.kernels.records import CHROMA_OFFSET, LUMA_OFFSET
from bgsep.kernels.reference.refiner import features_of, logits_of
from refiner.examples import FLICKER, FLICKER_UNIT, MASK, NOISE, NOISE_UNIT, TRUTH
from refiner.surfaces import Chance, Floats, floats

_SIDES = (96, 96), (96, 64), (64, 96), (64, 64), (96, 96), (48, 32)
_BATCH_PIXELS = 8 * 96 * 96
_REACH = 18  # The network is asked about no pixel much farther from the mask.
_RATE, _BIAS_RATE, _DECAY, _MOMENTUM = 0.008, 0.002, 0.05, 0.9
_DICE = 4.0
_GENEROSITY = 1.3  # People who label masks take in the soft rim of a thing.

Weights = dict[str, Tensor]


def _crop(chance: Chance, example: Image, height: int, width: int) -> tuple[Image, Floats]:
    """A part around a masked pixel, and often a wrong one, with a rim of one; and the frame's levels."""
    sparse = example[::3, ::3]
    is_masked, is_true = sparse[..., MASK] > 0, sparse[..., TRUTH] > 127
    wanted = is_masked & ~is_true if chance.happens(0.3) else is_masked & is_true
    points = np.argwhere(wanted) * 3 if wanted.any() else np.argwhere(example[..., MASK])
    zoom = chance.scale(0.8, 1.45) if chance.happens(0.35) else 1
    sides = np.rint(np.array([height + 2, width + 2]) * zoom).astype(int)
    corner = points[int(chance.between(0, len(points)))] - sides * chance.generator.uniform(0.25, 0.75, 2)
    top, left = np.clip(corner, 0, example.shape[:2] - sides).astype(int)
    part = example[top : top + sides[0], left : left + sides[1]]
    if zoom != 1:
        part = np.asarray(cv2.resize(part, (width + 2, height + 2)))
    luma = sparse[..., 0] - LUMA_OFFSET
    part = part[:: -1 if chance.happens(0.1) else 1, :: chance.sign()]
    if height == width and chance.happens(0.15):
        part = part.transpose(1, 0, 2)
    return part, floats(luma.mean(), luma.std() + 8)


def _batch(
    chance: Chance, examples: Sequence[Image], height: int, width: int
) -> tuple[Tensor, Tensor, Tensor]:
    """Features, the truth, and which pixels count."""
    count = _BATCH_PIXELS // (height * width)
    chosen = chance.generator.integers(len(examples), size=count)
    parts, levels = zip(*(_crop(chance, examples[each], height, width) for each in chosen), strict=True)
    reach = np.ones((2 * _REACH + 1,) * 2, np.uint8)
    near = np.stack([cv2.dilate(part[1:-1, 1:-1, MASK].copy(), reach) > 0 for part in parts])
    pixels = torch.from_numpy(np.stack([part.transpose(2, 0, 1) for part in parts])).contiguous().float()
    samples, (mask, truth) = pixels[:, :MASK], pixels[:, MASK:, 1:-1, 1:-1].unbind(1)
    samples[:, :NOISE] -= torch.tensor([LUMA_OFFSET, CHROMA_OFFSET, CHROMA_OFFSET] * 2).view(6, 1, 1)
    samples[:, NOISE] = (samples[:, NOISE] / NOISE_UNIT) ** 2
    samples[:, FLICKER] = (samples[:, FLICKER] / FLICKER_UNIT) ** 2
    for sample in samples:
        sample[NOISE] *= chance.scale(0.7, 1.4)
        if chance.happens(0.1):  # It follows a method that learns neither.
            sample[NOISE], sample[FLICKER] = (
                (sample[0] - sample[3]).abs().clamp(max=12).mean(),
                UNKNOWN_FLICKER,
            )
        if chance.happens(0.5):  # Another camera's colours, in which a shadow has another tint.
            black = torch.from_numpy(2 * chance.normal(2, 1, 1))
            for chroma in (sample[1:3], sample[4:6]):
                chroma += black
            vividness = chance.scale(0.4, 1.3)
            sample[1:3] *= vividness
            sample[4:6] *= vividness
    around = functional.avg_pool2d(truth, 3, 1, 1, count_include_pad=False)
    truth = torch.maximum(truth, (around * _GENEROSITY).clamp(max=255))
    features = features_of(samples, mask, torch.from_numpy(np.stack(levels)))
    return features, truth[:, None] / 255, torch.from_numpy(near[:, None]).float()


def _loss(logits: Tensor, truth: Tensor, counts: Tensor) -> Tensor:
    """Cross-entropy; and Dice's loss, by which a small thing matters as much as a large one."""
    entropy = (
        functional.binary_cross_entropy_with_logits(logits, truth, counts, reduction="sum") / counts.sum()
    )
    found, truth = logits.sigmoid() * counts, truth * counts
    overlap = (2 * (found * truth).sum((1, 2, 3)) + 20) / ((found + truth).sum((1, 2, 3)) + 20)
    return entropy + _DICE * (1 - overlap.mean())


def first_weights(seed: int) -> Weights:
    generator, weights = torch.Generator().manual_seed(seed), {}
    for name, (inputs, outputs, size, _) in LAYERS.items():
        spread = math.sqrt((2 if size > 1 else 0.5) / (inputs * size * size))
        weights[name] = spread * torch.randn(outputs, inputs, size, size, generator=generator)
        weights[f"{name}.bias"] = torch.zeros(outputs)
    return weights


def _orthogonal(update: Tensor) -> Tensor:
    """Muon's step (Jordan and others, 2024), which brings each singular value near 1."""
    rows = update.flatten(1)
    rows = rows / (rows.norm() + 1e-9)
    for _ in range(5):
        gram = rows @ rows.T
        rows = 3.4445 * rows + (2.0315 * gram @ gram - 4.775 * gram) @ rows
    return torch.reshape(rows, update.shape)


def train(weights: Weights, examples: Sequence[Image], steps: int, seed: int) -> Iterator[float]:
    """Change the weights in place, and yield each step's loss."""
    chance = Chance(seed)
    speeds = {name: torch.zeros_like(weights[name]) for name in LAYERS if name != "head"}
    for each in weights.values():
        each.requires_grad_()
    adam = torch.optim.Adam([each for name, each in weights.items() if name not in speeds], _BIAS_RATE)
    for step in range(steps):
        features, truth, counts = _batch(chance, examples, *_SIDES[step % len(_SIDES)])
        loss = _loss(logits_of(features, weights), truth, counts)
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(weights.values(), 1)
        pace = min((step + 1) / 20, 1 - step / steps)
        adam.param_groups[0]["lr"] = _BIAS_RATE * pace
        adam.step()
        with torch.no_grad():
            for name, speed in speeds.items():
                slope = weights[name].grad
                assert slope is not None
                update = _orthogonal(slope + _MOMENTUM * speed.mul_(_MOMENTUM).add_(slope))
                weights[name].mul_(1 - _RATE * pace * _DECAY).sub_(update, alpha=_RATE * pace)
        for each in weights.values():
            each.grad = None
        yield loss.item()
