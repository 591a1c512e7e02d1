"""Twins of `bgsep.kernels.factored`."""

import numpy as np

from bgsep.kernels.cpu.jit import Bytes, Doubles, Floats, f32, prange, serial, threaded
from bgsep.kernels.cpu.tiles import (
    TILE_ROWS,
    add_gram,
    chunk_count,
    chunk_span,
    combine,
    new_grams,
    new_tile,
    set_scaled,
    sum_grams,
)


@serial
def _load(
    tile: Floats,
    frames: Bytes,
    basis: Floats,
    mixes: Floats,
    first: int,
    count: int,
    offset: float,
    tau: float,
) -> None:
    """Fill the tile with Z; or, for τ = 0, with the much thinner basis."""
    if tau == 0:
        for k in range(len(basis)):
            set_scaled(tile[k], basis[k, first : first + count], f32(1))
        return
    for w in range(len(frames)):
        z, frame = tile[w], frames[w, first : first + count]
        combine(z, basis, first, count, mixes[w])
        for i in range(count):
            z[i] += min(max(f32(frame[i]) - (z[i] + f32(offset)), f32(-tau)), f32(tau))


@threaded
def _gram(
    frames: Bytes, basis: Floats, mixes: Floats, start: int, stop: int, offset: float, tau: float
) -> Doubles:
    size = len(frames) if tau else len(basis)
    parts = new_grams(chunk_count(start, stop), size)
    for chunk in prange(len(parts)):
        first, last = chunk_span(start, stop, chunk)
        tile = new_tile(size)
        for a in range(first, last, TILE_ROWS):
            count = min(TILE_ROWS, last - a)
            _load(tile, frames, basis, mixes, a, count, offset, tau)
            add_gram(tile, count, parts[chunk])
    return sum_grams(parts, size)


@threaded
def _project(
    frames: Bytes,
    basis: Floats,
    mixes: Floats,
    start: int,
    stop: int,
    offset: float,
    tau: float,
    onto: Floats,
) -> None:
    for chunk in prange(chunk_count(start, stop)):
        first, last = chunk_span(start, stop, chunk)
        tile = new_tile(onto.shape[1])
        for a in range(first, last, TILE_ROWS):
            count = min(TILE_ROWS, last - a)
            _load(tile, frames, basis, mixes, a, count, offset, tau)
            for k in range(len(onto)):
                combine(basis[k, a : a + count], tile, 0, count, onto[k])


def clipped_gram(
    frames: Bytes, basis: Floats, weights: Floats, start: int, stop: int, offset: float, tau: float
) -> Doubles:
    total = _gram(frames, basis, np.ascontiguousarray(weights.T), start, stop, offset, tau)
    return total if tau else weights.T @ total @ weights


def project(
    frames: Bytes,
    basis: Floats,
    weights: Floats,
    start: int,
    stop: int,
    offset: float,
    tau: float,
    onto: Floats,
) -> None:
    mixes, onto = np.ascontiguousarray(weights.T), np.ascontiguousarray((onto if tau else weights @ onto).T)
    _project(frames, basis, mixes, start, stop, offset, tau, onto)
