"""The check of a back end on a device that it may never have met: each kernel against its definition.

A model is rehearsed on tiny frames. Each call of one of the back end's own kernels is made again, on copies
of the arguments, with the definition on the CPU. So small errors cannot add up, and a fault has a name.
"""

import hashlib
import logging
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from threading import Timer
from typing import Any

import torch
from torch import Tensor

from bgsep.errors import first_line
from bgsep.kernels import BACKENDS, driver
from bgsep.kernels.backend import Backend
from bgsep.kernels.gpus import describe
from bgsep.kernels.interface import Kernel, Kernels
from bgsep.kernels.reference import TorchKernels
from bgsep.kernels.torch_device import TorchBackend

_SILENT_SECONDS = 5
_NOTICE = "Compiling and checking the GPU kernels. They are kept, so later checks are quicker."

# A value is rounded otherwise if it is off by more than the first of these, and wrong beyond the second.
_FLOAT_LIMITS, _INTEGER_LIMITS = (2e-3, 1e-2), (0.0, 1.0)  # for floats, of a buffer's largest value
# Of the values that a kernel changes, so many may be either, as a close call can go both ways.
_ROUNDED_SHARE, _WRONG_SHARE, _SPARE_VALUES = 0.1, 0.01, 2


class _Differs(Exception):
    """Its text is the kernel's name."""


class Fault(str):
    """A cause that can follow "because". Its `detail` is the whole of any error behind it."""

    detail = ""


def remembered_fault_of(name: str, device: str, rehearse: Callable[[Backend], None]) -> Fault | None:
    """As `fault_of`, but a pass is kept on disk for other processes. A fault may be mended any time."""
    mark = _mark_of_a_pass(name, device, rehearse)
    if mark and os.path.exists(mark):  # noqa: PTH110
        return None
    if (fault := fault_of(name, device, rehearse)) is None and mark:
        with suppress(OSError):
            mark.touch()
    return fault


def _mark_of_a_pass(name: str, device: str, rehearse: Callable[[Backend], None]) -> Path | None:
    """The cache's folder is named for the kernels' sources, and the file for all else that could matter."""
    from bgsep.kernels import jit

    versions = driver.version(), torch.__version__, driver.triton_version()
    key = repr((name, describe(device), *versions, rehearse.__qualname__))
    return jit.CACHE_FOLDER and jit.CACHE_FOLDER / f"passed-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


@cache
def fault_of(name: str, device: str, rehearse: Callable[[Backend], None]) -> Fault | None:
    """Why the back end of this name cannot be trusted, or None."""
    notice = Timer(_SILENT_SECONDS, logging.getLogger("bgsep").warning, [_NOTICE])
    notice.start()
    try:
        backend = TorchBackend(name, _Shadowed(BACKENDS[name].load(device)), torch.device(device))
        with backend.at_work():
            rehearse(backend)
    except _Differs as kernel:
        return Fault(f"the fused kernel {kernel} differs from its definition")
    except Exception as error:  # Triton's compilers raise errors of every kind.
        fault = Fault(_explained(error))
        fault.detail = "\n".join(f"{type(each).__name__}: {each}" for each in _causes(error))
        return fault
    finally:
        notice.cancel()
    return None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _explained(error: BaseException) -> str:
    for cause in _causes(error):
        if isinstance(cause, ModuleNotFoundError) and cause.name == "triton":
            return driver.NO_TRITON
        if isinstance(cause, ImportError):
            return f"Triton cannot be loaded ({first_line(cause)})"
        if "Failed to find C compiler" in str(cause):
            return "Triton finds no C compiler (install gcc, or name one in CC)"
        if (command := getattr(cause, "cmd", None)) and _is_c_compiler(command):
            return f"Triton's call of {command[0]} failed (it needs a C compiler and Python's headers)"
    return f"the fused kernels failed ({type(error).__name__}: {_telling_line(error)})"


def _is_c_compiler(command: Sequence[object]) -> bool:
    """Its name may be any, but it is given a C file."""
    return not isinstance(command, str) and any(str(word).endswith((".c", ".cpp")) for word in command)


def _telling_line(error: BaseException) -> str:
    """Triton's errors begin with a place or a heading. A tool's complaint, or the last line, says why."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    complaints = [line for line in lines if re.match(r"ptxas\b.*\b(fatal|error)\b", line)]
    is_located = bool(lines) and re.match(r"at \d+:\d+:", lines[0])
    if is_located and error.__cause__:
        return _telling_line(error.__cause__)
    return first_line(complaints[0] if complaints else lines[-1] if is_located else error)


class _Shadowed(Kernels):
    """A back end's kernels, of which those that are not the definitions are compared with them."""

    def __init__(self, kernels: Kernels) -> None:
        definitions = TorchKernels("cpu")
        for name in (name for name in dir(definitions) if not name.startswith("_")):
            own, defined = getattr(kernels, name), getattr(definitions, name)
            # A stage that is inherited stays as it is here, and so calls the compared kernels.
            if getattr(own, "__func__", None) is not getattr(Kernels, name, NotImplemented):
                setattr(self, name, own if own is defined else partial(_compared, name, own, defined))


def _compared(name: str, kernel: Kernel, definition: Kernel, /, **arguments: Any) -> Any:
    before, copies = _on_host(arguments), _on_host(arguments)
    result, expected = kernel(**arguments), definition(**copies)
    blanks = [torch.zeros_like(tensor) for tensor in _tensors(expected)]
    found = _tensors(_on_host((arguments, result)))
    if not all(map(_agrees, found, _tensors((copies, expected)), [*_tensors(before), *blanks])):
        raise _Differs(name)
    return result


def _agrees(found: Tensor, expected: Tensor, before: Tensor) -> bool:
    if (found.shape, found.dtype) != (expected.shape, expected.dtype):
        return False
    if not expected.numel():
        return True
    near, far = _INTEGER_LIMITS
    if expected.is_floating_point():  # A buffer may hold anything before it is written.
        near, far = (limit * float(expected.nan_to_num(0, 0, 0).abs().max()) for limit in _FLOAT_LIMITS)

    def count(other: Tensor, beyond: float) -> int:
        return int((~other.double().isclose(expected.double(), 0, beyond, equal_nan=True)).sum())

    changed, is_large = count(before, near), _WRONG_SHARE * expected.numel() > _SPARE_VALUES
    return (
        count(found, near) <= _ROUNDED_SHARE * changed + _SPARE_VALUES
        and count(found, far) <= _WRONG_SHARE * changed + _SPARE_VALUES * is_large
    )


def _on_host(value: Any) -> Any:
    """A copy of arguments, which may be tensors, records of tensors, or numbers."""
    if isinstance(value, Tensor):
        return value.cpu().clone()
    if isinstance(value, dict):
        return {key: _on_host(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_on_host, value))
    return value


def _tensors(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, dict | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _tensors(each)
