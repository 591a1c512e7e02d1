"""Where the work runs: the device, its kernels, and the transfers to and from it."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bgsep.errors import DeviceError
from bgsep.images import Image
from bgsep.kernels import BACKENDS, DEVICE_PATTERN
from bgsep.kernels.interface import Kernels
from bgsep.kernels.threads import hold_forked_to_one

Array: TypeAlias = NDArray[Any]

_ARRAY_KEY = "_bgsep_array"
_ALIGNMENT = 16  # bytes; a slice can be viewed as a wider type only if it is aligned
_HUGE_BYTES = 1 << 22  # from here NumPy asks Linux for huge pages, which torch does not; they are faster
_CACHE_LINE_BYTES = 64


def as_array(tensor: Tensor) -> Array:
    """A host tensor's own memory as an array. Converting is slow, so the tensor remembers its array."""
    owner, array = tensor.__dict__.get(_ARRAY_KEY, (None, None))
    if owner != id(tensor):  # a deep copy of a tensor brings the original's entry along
        array = tensor.numpy()
        tensor.__dict__[_ARRAY_KEY] = id(tensor), array
    return cast(Array, array)


def as_tensor(array: Array) -> Tensor:
    """An array's own memory as a tensor, which `as_array` turns back at no cost."""
    tensor = torch.from_numpy(array)
    tensor.__dict__[_ARRAY_KEY] = id(tensor), array
    return tensor


class Link:
    """Carries a frame's arrays to the device, and its results back, in one transfer each way.

    Both calls give one item for each that they take, and None for None, so that a record can be rebuilt from
    them. This class is for kernels that work on the host's own memory, and copies nothing.
    """

    def upload(self, arrays: Sequence[Array | None]) -> list[Any]:
        """Return the arrays as tensors on the device."""
        return [None if array is None else as_tensor(array) for array in arrays]

    def start_download(self, tensors: Sequence[Tensor | None]) -> Callable[[], list[Any]]:
        """Return the call that waits for the tensors, as arrays. Work queued before that call overlaps it."""
        return lambda: [None if tensor is None else as_array(tensor) for tensor in tensors]


class PackedLink(Link):
    """Packs everything into one buffer, which for a GPU is pinned and copied on a stream of its own.

    Each transfer takes a new buffer from torch's caching allocator, which does not hand pinned memory
    out again until the copy that used it is done.
    """

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._stream = torch.cuda.Stream(device) if device.type == "cuda" else None  # type: ignore[no-untyped-call]

    def upload(self, arrays: Sequence[Array | None]) -> list[Any]:
        tensors = super().upload(arrays)
        staged = _pack(tensors, torch.device("cpu"), pinned=self._stream is not None)
        return _unpack(self._copy_up(staged), tensors)

    def start_download(self, tensors: Sequence[Tensor | None]) -> Callable[[], list[Any]]:
        staged, wait = self._copy_down(_pack(tensors, self._device, pinned=False))

        def arrive() -> list[Any]:
            wait()
            # Results may keep these for long, and pinned memory is scarce.
            arrived = staged if self._stream is None else torch.from_numpy(staged.numpy().copy())
            return [None if tensor is None else tensor.numpy() for tensor in _unpack(arrived, tensors)]

        return arrive

    def _copy_up(self, staged: Tensor) -> Tensor:
        if self._stream is None:
            return staged.to(self._device)
        work = torch.cuda.current_stream(self._device)
        with torch.cuda.stream(self._stream):
            packed = staged.to(self._device, non_blocking=True)
        work.wait_stream(self._stream)
        packed.record_stream(work)
        return packed

    def _copy_down(self, packed: Tensor) -> tuple[Tensor, Callable[[], None]]:
        if self._stream is None:
            return packed.cpu(), lambda: None
        staged = torch.empty(len(packed), dtype=torch.uint8, device="cpu", pin_memory=True)
        self._stream.wait_stream(torch.cuda.current_stream(self._device))
        with torch.cuda.stream(self._stream):
            staged.copy_(packed, non_blocking=True)
        packed.record_stream(self._stream)
        return staged, self._stream.record_event().synchronize


def _starts(tensors: Sequence[Tensor | None]) -> list[int]:
    sizes = (0 if x is None else -(-x.nbytes // _ALIGNMENT) * _ALIGNMENT for x in tensors)
    return [0, *itertools.accumulate(sizes)]


def _pack(tensors: Sequence[Tensor | None], device: torch.device, pinned: bool) -> Tensor:
    packed = torch.empty(_starts(tensors)[-1], dtype=torch.uint8, device=device, pin_memory=pinned)
    for slot, tensor in zip(_unpack(packed, tensors), tensors, strict=True):
        if slot is not None and tensor is not None:
            slot.copy_(tensor)
    return packed


def _unpack(packed: Tensor, like: Sequence[Tensor | None]) -> list[Tensor | None]:
    return [
        None if x is None else packed[start : start + x.nbytes].view(x.dtype).view(x.shape)
        for x, start in zip(like, _starts(like), strict=False)
    ]


@dataclass(frozen=True)
class Backend:
    """A device, with the kernels that run on it and the link to it."""

    name: str
    """Its key in `BACKENDS`."""
    device: torch.device
    kernels: Kernels
    link: Link

    @contextmanager
    def at_work(self) -> Iterator[None]:
        """Surrounds all work for a caller. It shuts out their autocast, and explains a lack of memory."""
        hold_forked_to_one()
        try:
            # Entering autocast takes time, even to turn it off.
            is_cast = torch.is_autocast_enabled(self.device.type)
            with torch.autocast(self.device.type, enabled=False) if is_cast else nullcontext():
                yield
        except torch.cuda.OutOfMemoryError:
            raise DeviceError(
                f"{self.device} ran out of memory; lower the setting window or the frame size."
            ) from None

    def upload(self, image: Array) -> Tensor:
        """One array in a transfer of its own, for work that is not done on every frame."""
        return torch.from_numpy(image).to(self.device)

    def download(self, tensor: Tensor) -> Image:
        return cast(Image, tensor.cpu().numpy())

    def zeros(self, *shape: int, dtype: torch.dtype = torch.float32) -> Tensor:
        if self.device.type == "cpu" and (size := math.prod(shape) * dtype.itemsize) >= _HUGE_BYTES:
            return torch.from_numpy(_aligned_zeros(size)).view(dtype).view(shape)
        return torch.zeros(shape, dtype=dtype, device=self.device)


def _aligned_zeros(size: int) -> Image:
    padded = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    return padded[-padded.ctypes.data % _CACHE_LINE_BYTES :][:size]


def choose_backend(device: str | torch.device, kernels: str) -> Backend:
    """The back end for the values of `--device` and `--kernels`. Raises `DeviceError`."""
    chosen = _choose_device(str(device))
    if kernels == "auto":
        kernels = next(name for name, entry in BACKENDS.items() if chosen.type in entry.device_types)
    if not isinstance(kernels, str) or kernels not in BACKENDS:
        *others, last = "auto", *BACKENDS
        raise DeviceError(f"kernels must be {', '.join(others)} or {last}, not {kernels!r}.")
    entry = BACKENDS[kernels]
    if chosen.type not in entry.device_types:
        if device != "auto":
            raise DeviceError(f"The {kernels} kernels run only on the CPU, not on {chosen}.")
        chosen = torch.device("cpu")
    link = Link() if entry.shares_host_memory else PackedLink(chosen)
    return Backend(str(kernels), chosen, entry.load(chosen), link)


def _choose_device(name: str) -> torch.device:
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not re.fullmatch(DEVICE_PATTERN, name):
        raise DeviceError(f"device must be auto, cpu, cuda or cuda:N, not {name!r}.")
    if not torch.cuda.is_available():
        cause = "it finds no GPU" if torch.version.cuda else "this build of it has no CUDA support"
        raise DeviceError(f"Torch cannot use {name} because {cause}; use the device cpu or auto.")
    index = int(name.partition(":")[2] or torch.cuda.current_device())
    if index >= torch.cuda.device_count():
        raise DeviceError(f"There is no {name}; the last GPU is cuda:{torch.cuda.device_count() - 1}.")
    return torch.device("cuda", index)
