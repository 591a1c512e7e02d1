"""How Numba compiles the CPU kernels, and where it keeps the machine code."""

import hashlib
import logging
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import event, registry
from numpy.typing import NDArray

from bgsep.errors import DeviceError

Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Bytes: TypeAlias = NDArray[np.uint8]
# A kernel that Python calls says how many dimensions each array has, so that it can be compiled ahead.
Floats1: TypeAlias = Annotated[Floats, 1]
Floats2: TypeAlias = Annotated[Floats, 2]
Floats3: TypeAlias = Annotated[Floats, 3]
Doubles1: TypeAlias = Annotated[Doubles, 1]
Doubles2: TypeAlias = Annotated[Doubles, 2]
Doubles3: TypeAlias = Annotated[Doubles, 3]
Bytes1: TypeAlias = Annotated[Bytes, 1]
Bytes2: TypeAlias = Annotated[Bytes, 2]
Bytes3: TypeAlias = Annotated[Bytes, 3]
Function = TypeVar("Function", bound=Callable[..., Any])

# A bare Python float would turn a whole expression into float64, at half the speed.
f32 = np.float32
# Mixing an unsigned integer with a signed one gives a float.
signed = cast(Callable[[int], int], np.int64)
# An unsigned index spares the check for a negative one, which can keep a loop from being vectorised.
unsigned = cast(Callable[[int], int], np.uint64)

# Without `error_model` each division checks for zero, which keeps a loop from being vectorised.
_ARITHMETIC = {"fastmath": True, "error_model": "numpy"}
_FROM_PYTHON = _ARITHMETIC | {"no_cfunc_wrapper": True, "nogil": True}
# Wrappers and reference counts are most of what there is to compile.
_FROM_NUMBA = _ARITHMETIC | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_SOURCES = Path(__file__).parent
_STALE_SECONDS = 30 * 24 * 3600


def _cache_folder() -> Path | None:
    """A writable folder named for all the kernels' sources, if there is any place for one.

    Numba notices a change only to the file that a kernel is in, not to a helper or a constant that it takes
    from another. A new folder for each state of the sources keeps old machine code from running.
    """
    digest = hashlib.sha256()
    for source in sorted(_SOURCES.rglob("*.py")):
        digest.update(source.read_bytes())
    chosen = [Path(numba.config.CACHE_DIR, "bgsep")] if numba.config.CACHE_DIR else []
    for root in (*chosen, platformdirs.user_cache_path("bgsep", appauthor=False), _SOURCES / "__pycache__"):
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        with suppress(OSError):
            if not folder.is_dir():
                _remove_stale(root)
                folder.mkdir(parents=True, exist_ok=True)
            tempfile.NamedTemporaryFile(dir=folder).close()  # also dates the folder's last use
            return folder
    return None


def _remove_stale(root: Path) -> None:
    """Other installs may share the root, so only folders that have long been unused go."""
    for folder in root.glob("kernels-*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _STALE_SECONDS:
                shutil.rmtree(folder)


CACHE_FOLDER = _cache_folder()
KERNELS: list[Any] = []
"""All that Python calls, in the modules that have been imported."""


def cached(decorator: Callable[..., Any], function: Function, **options: object) -> Function:
    # Numba reads its folder when a function is decorated. The caller's own functions must not get ours.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(CACHE_FOLDER or "")
    try:
        compiled = decorator(cache=bool(CACHE_FOLDER), **options)(function)
    finally:
        numba.config.CACHE_DIR = usual
    if hasattr(compiled, "_cache"):
        compiled._cache = _ForgivingCache(compiled._cache)
    return cast(Function, compiled)


class _ForgivingCache:
    """Numba's cache of one function, whose faults never fail a run. A power cut can leave it half written."""

    has_failed_to_save = False

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *arguments: object) -> Any:
        try:
            return self._inner.load_overload(*arguments)
        except Exception:  # Damaged bytes can raise anything.
            with suppress(OSError):
                self._inner.flush()  # The function is then compiled again, and saved over them.
            return None

    def save_overload(self, *arguments: object) -> None:
        try:
            self._inner.save_overload(*arguments)
        except Exception as error:
            if not has_failed_to_save():
                cause = getattr(error, "strerror", None) or error
                logging.getLogger("bgsep").warning(
                    f"Cannot keep compiled kernels in {CACHE_FOLDER} ({cause}), so the next run compiles "
                    "them again; make room there, or set NUMBA_CACHE_DIR."
                )
            _ForgivingCache.has_failed_to_save = True


def has_failed_to_save() -> bool:
    return _ForgivingCache.has_failed_to_save


def kernel(function: Function) -> Function:
    """For a function that Python calls. Its arrays are contiguous, and its annotations give its types."""
    KERNELS.append(compiled := cached(numba.njit, function, **_FROM_PYTHON))
    return compiled


def helper(function: Function) -> Function:
    """For a function that only compiled code calls. Python must not: that crashes."""
    return cast(Function, numba.njit(**_FROM_NUMBA)(function))


def leaf(function: Function) -> Function:
    """A helper that makes no arrays."""
    return cast(Function, numba.njit(_nrt=False, **_FROM_NUMBA)(function))


def inlined(function: Function) -> Function:
    """A leaf whose constant arguments should shape its loops."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_FROM_NUMBA)(function))


def check_enabled() -> None:
    if numba.config.DISABLE_JIT:
        raise DeviceError("bgsep's kernels work only when they are compiled; unset NUMBA_DISABLE_JIT.")


def start_numba() -> None:
    """Numba takes a quarter of a second to get ready. Spend that now, or it counts as a frame's time."""
    registry.cpu_target.target_context.refresh()


@cache
def announce_compiling() -> None:
    """Say, once, why the first run pauses."""
    logging.getLogger("bgsep").warning(
        "Compiling the CPU kernels that this run needs. They are kept for later runs."
        if CACHE_FOLDER
        else "Compiling the CPU kernels. No cache folder can be written, so every run waits; "
        "set NUMBA_CACHE_DIR to a writable folder to keep them."
    )


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """For a kernel that was not compiled ahead. Loading from the cache raises no such event."""

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith("bgsep."):
            announce_compiling()

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
