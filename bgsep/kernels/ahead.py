"""Compile the Numba kernels before their first use, on all cores and with a progress bar.

Numba compiles on one core, so the work goes to processes that fill its cache. Each runs this module. If they
fail, nothing is lost but time: a kernel that is not in the cache is compiled when it is first called.
"""

import hashlib
import logging
import multiprocessing
import os
import subprocess
import sys
import typing
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import numba
import numpy as np
from llvmlite import binding

from bgsep.kernels import jit
from bgsep.machine import usable_cores

_MASKS = ("masks.pruning", "masks.blobs", "masks.edges", "masks.changes", "masks.stirring")
_HOST = (*_MASKS, "planar", "parallel")
_KEY_FRAMES = (
    "cpu.evidence",
    "cpu.convert",
    "cpu.keyframe_step",
    "cpu.fit",
    "cpu.render",
    "cpu.warp",
    "cpu.noise",
)
GROUPS = {
    "host": _HOST,
    "default": (*_KEY_FRAMES, *_HOST),
    "paper": ("cpu.paper_step", "parallel"),
    "refiner": ("cpu.refiner.features", "cpu.refiner.layers", "masks.shapes", "parallel"),
    "events": ("masks.patches",),
    "tracking": ("masks.sharing", "masks.shapes"),
}
"""The modules that each kind of run needs, the slowest to compile first. A GPU's needs only the host's."""

_STUDIED_NUMBA = 0, 68  # With another, the short cut through its internals might make slower kernels.
_MOST_WORKERS = 6  # each repeats some of the others' work, and takes 300 MB


@cache
def compile_ahead(group: str) -> None:
    """Return once the group's kernels are in the cache. After the first time that takes no time at all."""
    jit.check_enabled()
    if jit.CACHE_FOLDER is None or not _can_start_python():
        return
    machine = sys.version, numba.__version__, binding.get_host_cpu_name(), numba.config.CPU_NAME, __file__
    done = jit.CACHE_FOLDER / f"{group}-{hashlib.sha256(repr(machine).encode()).hexdigest()[:16]}"
    if done.exists():
        return
    from filelock import FileLock

    jit.announce_compiling()
    with suppress(OSError), FileLock(jit.CACHE_FOLDER / "lock"):  # others wait here, and then find it done
        if not done.exists() and _run_workers(group):
            done.touch()


def _can_start_python() -> bool:
    """In a frozen program, or one that embeds Python, `sys.executable` is that program itself."""
    return Path(sys.executable or "").name.lower().startswith("python") and not getattr(sys, "frozen", False)


def signature_of(kernel: Any) -> tuple[Any, ...]:
    """The Numba types of a kernel's arguments, from its annotations."""
    hints = typing.get_type_hints(kernel.py_func, include_extras=True)
    return tuple(numba.typeof(_example(hint)) for name, hint in hints.items() if name != "return")


def _example(hint: Any) -> object:
    if typing.get_origin(hint) is typing.Annotated:
        array, dimensions = typing.get_args(hint)
        return np.empty((2,) * dimensions, typing.get_args(typing.get_args(array)[-1])[0])
    return hint(*map(_example, typing.get_type_hints(hint).values())) if issubclass(hint, tuple) else hint()


def _kernels_in(modules: Sequence[str]) -> list[list[Any]]:
    names = [import_module(f"bgsep.kernels.{module}").__name__ for module in modules]
    return [[kernel for kernel in jit.KERNELS if kernel.py_func.__module__ == name] for name in names]


def _run_workers(group: str) -> bool:
    """Returns False if one was interrupted or could not save. Any other error would only come again.

    The workers take the modules' numbers from one pipe, and put a byte in another for each kernel.
    """
    tasks, total = len(GROUPS[group]), sum(map(len, _kernels_in(GROUPS[group])))
    with ExitStack() as stack:
        (asks, gives), (hears, tells) = _pipe(stack), _pipe(stack)
        gives.write(bytes(range(tasks)))
        gives.close()
        workers = []
        for number in range(count := min(usable_cores(), tasks, _MOST_WORKERS)):
            workers.append(worker := stack.enter_context(_start_worker(group, asks, tells)))
            stack.callback(worker.kill)  # in case of Ctrl-C
            with suppress(AttributeError, OSError):  # Some virtual machines would keep them all on one core.
                os.sched_setaffinity(worker.pid, sorted(os.sched_getaffinity(0))[number::count])
        tells.close()
        _wait_with_bar(hears, total)
        statuses = {worker.wait() for worker in workers}
    if statuses != {0}:
        logging.getLogger("bgsep").debug("The kernels could not be compiled ahead.")
    return statuses <= {0, 1}


def _wait_with_bar(hears: BinaryIO, total: int) -> None:
    # Even a hidden bar makes a semaphore, which Python would report as leaked when a batch ends its workers.
    if multiprocessing.parent_process() or not (sys.stderr and sys.stderr.isatty()):
        hears.read()
        return
    from tqdm import tqdm

    with tqdm(desc="Compiling", total=total, leave=False, unit=" kernels") as bar:
        while hears.read(1):
            bar.update()


def _pipe(stack: ExitStack) -> tuple[BinaryIO, BinaryIO]:
    out, into = os.pipe()
    return stack.enter_context(os.fdopen(out, "rb", 0)), stack.enter_context(os.fdopen(into, "wb", 0))


def _start_worker(group: str, asks: BinaryIO, tells: BinaryIO) -> "subprocess.Popen[bytes]":
    """It must find this very package, and the same cache, wherever the caller's path led."""
    paths = [str(Path(__file__).parents[2]), *(path for path in sys.path if path and isinstance(path, str))]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
    command = [sys.executable, "-P", "-m", __name__, group]
    return subprocess.Popen(command, stdin=asks, stdout=tells, stderr=subprocess.DEVNULL, env=variables)


def _leave_helpers_unbuilt() -> None:
    """Have Numba build only whole kernels, which saves a third of its time.

    It would also build each helper by itself, and again in each of that helper's callers. A helper is never
    run by itself, and a worker runs nothing, so only a worker may do this.
    """
    from numba.core import codegen

    jit.start_numba()  # this builds Numba's own runtime, which must be whole
    library = codegen.JITCodeLibrary
    simplify, optimise = library._optimize_functions, library._optimize_final_module
    build = library._finalize_final_module

    def defines(module: Any, prefix: str) -> bool:
        return any(each.name.startswith(prefix) and not each.is_declaration for each in module.functions)

    def simplify_ours(self: Any, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        if defines(module, "_ZN5bgsep"):  # without this pass, some loops are not vectorised
            simplify(self, module)

    def is_kernel(self: Any) -> bool:
        return defines(self._final_module, "_ZN7cpython5bgsep")

    library._optimize_functions = simplify_ours
    library._optimize_final_module = lambda self: optimise(self) if is_kernel(self) else None
    library._finalize_final_module = lambda self: (
        build(self) if is_kernel(self) else setattr(self, "_finalized", True)
    )
    codegen.JITCPUCodegen.set_env = lambda self, name, environment: None


def _work(group: str) -> None:
    import gc

    gc.disable()  # it would walk the compiler's objects over and over
    logging.disable()
    modules = GROUPS[group]
    if numba.version_info.short == _STUDIED_NUMBA:
        _leave_helpers_unbuilt()
    while task := os.read(0, 1):
        [kernels] = _kernels_in([modules[task[0]]])
        for kernel in kernels:
            kernel.compile(signature_of(kernel))
            if jit.has_failed_to_save():  # The run must compile it again, and says why.
                os._exit(2)
            os.write(1, b".")
    os._exit(0)  # tearing the compiler down takes a second


if __name__ == "__main__":
    _work(sys.argv[1])
