"""Move a frame's arrays to the device, and its results back, in one transfer each way."""

import itertools
from collections.abc import Callable
from typing import Any, TypeAlias

import torch
from numpy.typing import NDArray
from torch import Tensor

from bgsep.kernels.views import as_array, as_tensor

Arrays: TypeAlias = dict[str, NDArray[Any]]
Tensors: TypeAlias = dict[str, Tensor]

_ALIGNMENT = 16  # bytes; a slice can be viewed as a wider type only if it is aligned


class Link:
    """For kernels that work on the host's own memory: nothing is copied."""

    def send(self, arrays: Arrays) -> Tensors:
        return {name: as_tensor(array) for name, array in arrays.items()}

    def fetch(self, tensors: Tensors) -> Callable[[], Arrays]:
        """Start a download, and return the call that waits for it. Work queued meanwhile overlaps it."""
        return lambda: {name: as_array(tensor) for name, tensor in tensors.items()}


class PackedLink(Link):
    """Packs everything into one buffer, which for a GPU is pinned and copied on a stream of its own.

    Each transfer takes a new buffer from torch's caching allocator, which does not hand pinned memory
    out again until the copy that used it is done.
    """

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._stream = torch.cuda.Stream(device) if device.type == "cuda" else None  # type: ignore[no-untyped-call]

    def send(self, arrays: Arrays) -> Tensors:
        tensors = super().send(arrays)
        staged = self._pack(tensors, torch.device("cpu"), pinned=self._stream is not None)
        return _unpack(self._upload(staged), tensors)

    def fetch(self, tensors: Tensors) -> Callable[[], Arrays]:
        staged, wait = self._download(self._pack(tensors, self._device, pinned=False))

        def arrive() -> Arrays:
            wait()
            # Results may keep these for long, and pinned memory is scarce.
            arrived = staged if self._stream is None else torch.from_numpy(staged.numpy().copy())
            return {name: tensor.numpy() for name, tensor in _unpack(arrived, tensors).items()}

        return arrive

    def _upload(self, staged: Tensor) -> Tensor:
        if self._stream is None:
            return staged.to(self._device)
        work = torch.cuda.current_stream(self._device)
        with torch.cuda.stream(self._stream):
            packed = staged.to(self._device, non_blocking=True)
        work.wait_stream(self._stream)
        packed.record_stream(work)
        return packed

    def _download(self, packed: Tensor) -> tuple[Tensor, Callable[[], None]]:
        if self._stream is None:
            return packed.cpu(), lambda: None
        staged = torch.empty(len(packed), dtype=torch.uint8, pin_memory=True)
        self._stream.wait_stream(torch.cuda.current_stream(self._device))
        with torch.cuda.stream(self._stream):
            staged.copy_(packed, non_blocking=True)
        packed.record_stream(self._stream)
        return staged, self._stream.record_event().synchronize

    @staticmethod
    def _pack(tensors: Tensors, device: torch.device, pinned: bool) -> Tensor:
        packed = torch.empty(_starts(tensors)[-1], dtype=torch.uint8, device=device, pin_memory=pinned)
        for slot, tensor in zip(_unpack(packed, tensors).values(), tensors.values(), strict=True):
            slot.copy_(tensor)
        return packed


def _starts(tensors: Tensors) -> list[int]:
    return [0, *itertools.accumulate(-(-x.nbytes // _ALIGNMENT) * _ALIGNMENT for x in tensors.values())]


def _unpack(packed: Tensor, like: Tensors) -> Tensors:
    return {
        name: packed[start : start + x.nbytes].view(x.dtype).view(x.shape)
        for (name, x), start in zip(like.items(), _starts(like), strict=False)
    }
