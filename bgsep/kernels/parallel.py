"""Share a range among threads, from inside a kernel.

Numba's `prange` is not used, for two reasons. It compiles each loop's body four times over. And it waits for
every thread, so a frame takes ten times as long when one of them finds no free core. Here the caller takes
back any share that has not been begun, and so is never much slower than it would be alone.
"""

import _thread
import ctypes
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import BuiltinFunctionType
from typing import Any, Protocol, TypeVarTuple, cast

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bgsep.kernels.jit import kernel, leaf
from bgsep.machine import spin_count, usable_cores

Arguments = TypeVarTuple("Arguments")

MOST_THREADS = 256
# The threads meet on a board of 64-bit words. Its first line is the caller's, and each worker has another.
_LINE = 16
_IS_BUSY, _BODY, _ARGUMENTS, _COUNT, _SHARES, _THREADS, _PATIENCE, _MAY_YIELD, _CALLERS_LOCK = range(9)
_STATE, _LOCK = range(2)
_IDLE, _ASLEEP, _POSTED, _RUNNING, _AWAITED = range(5)
_LOOKS = 64  # at the board, before a waiting thread offers its core to others
# Apple's sched_yield lowers a thread's priority for a whole time slice, so there it sleeps after so many.
_LOOKS_WITHOUT_YIELDING = 4096

_board = (ctypes.c_int64 * (_LINE * MOST_THREADS))()
ctypes.pythonapi.Py_IncRef(ctypes.py_object(_board))  # The workers read it until the process is gone.
_starting = _thread.allocate_lock()

_WORD, _INT = ir.IntType(64), ir.IntType(32)
_BODY_TYPE = ir.FunctionType(ir.VoidType(), [_WORD] * 3)  # the arguments' address, and a share of the range
if sys.platform == "win32":
    _give_way = ctypes.windll.kernel32.SwitchToThread
else:
    _give_way = ctypes.CDLL(None).sched_yield
_FOREIGN = {  # Python's own locks need no interpreter, and exist on every system.
    "yield": _give_way,
    "acquire": ctypes.pythonapi.PyThread_acquire_lock,
    "release": ctypes.pythonapi.PyThread_release_lock,
}
binding.add_symbol("bgsep_board", ctypes.addressof(_board))
for _name, _function in _FOREIGN.items():
    binding.add_symbol(f"bgsep_{_name}", ctypes.cast(_function, ctypes.c_void_p).value)


def _instruction(emit: Callable[..., Any]) -> Callable[..., int]:
    """An intrinsic that takes words and gives one, from `emit(builder, *words)`."""

    def typer(typing: Any, *words: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *cgutils.unpack_tuple(builder, values[0])) or _WORD(0)

        return types.int64(types.StarArgUniTuple(types.int64, len(words))), generate

    return cast(Callable[..., int], intrinsic(typer))


def _word(builder: Any, place: Any) -> Any:
    board = builder.module.globals.get("bgsep_board") or ir.GlobalVariable(
        builder.module, _WORD, "bgsep_board"
    )
    return builder.gep(board, [place])


def _call_foreign(builder: Any, name: str, *values: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, f"bgsep_{name}"), values)


def _call_body(builder: Any, body: Any, *values: Any) -> None:
    builder.call(builder.inttoptr(body, _BODY_TYPE.as_pointer()), values)


def _emit_pause(builder: Any, unused: Any) -> None:
    """Tell the processor that this is a waiting loop."""
    hints = {"x86_64": ("llvm.x86.sse2.pause", []), "aarch64": ("llvm.aarch64.hint", [_INT(1)])}
    if hint := hints.get(binding.get_process_triple().partition("-")[0].replace("arm64", "aarch64")):
        kind = ir.FunctionType(ir.VoidType(), [_INT] * len(hint[1]))
        builder.call(cgutils.get_or_insert_function(builder.module, kind, hint[0]), hint[1])


_read = _instruction(lambda builder, place: builder.load_atomic(_word(builder, place), "seq_cst", 8))
_exchange = _instruction(
    lambda builder, place, new: builder.atomic_rmw("xchg", _word(builder, place), new, "seq_cst")
)
_replace = _instruction(
    lambda builder, place, old, new: builder.zext(
        builder.extract_value(builder.cmpxchg(_word(builder, place), old, new, "seq_cst"), 1), _WORD
    )
)
_call = _instruction(_call_body)
_yield = _instruction(lambda builder, unused: _call_foreign(builder, "yield"))
_pause = _instruction(_emit_pause)
_sleep = _instruction(lambda builder, lock: _call_foreign(builder, "acquire", lock, _INT(1)))
_wake = _instruction(lambda builder, lock: _call_foreign(builder, "release", lock))


@leaf
def _wait_a_little(looks: int) -> None:
    if not _read(_MAY_YIELD):
        _pause(0)
    elif looks % _LOOKS == 0:
        _yield(0)


@leaf
def _run_share(share: int) -> None:
    count, shares = _read(_COUNT), _read(_SHARES)
    _call(_read(_BODY), _read(_ARGUMENTS), count * share // shares, count * (share + 1) // shares)


@leaf
def _share_out(body: int, arguments: int, count: int) -> None:
    shares = min(_read(_THREADS), count)
    if shares <= 1 or not _replace(_IS_BUSY, 0, 1):  # another caller may have the workers
        _call(body, arguments, 0, count)
        return
    _exchange(_BODY, body)
    _exchange(_ARGUMENTS, arguments)
    _exchange(_COUNT, count)
    _exchange(_SHARES, shares)
    for share in range(1, shares):
        if _exchange(share * _LINE + _STATE, _POSTED) == _ASLEEP:
            _wake(_read(share * _LINE + _LOCK))
    for share in range(shares):
        if share == 0 or _replace(share * _LINE + _STATE, _POSTED, _IDLE):
            _run_share(share)
    looks = 0
    for share in range(1, shares):
        while _read(share * _LINE + _STATE) == _RUNNING:
            _wait_a_little(looks := looks + 1)
            is_long = looks > _LOOKS_WITHOUT_YIELDING and not _read(_MAY_YIELD)
            if is_long and _replace(share * _LINE + _STATE, _RUNNING, _AWAITED):
                _sleep(_read(_CALLERS_LOCK))
    _exchange(_IS_BUSY, 0)


@kernel
def _serve(share: int) -> None:
    """A worker's whole life. It always takes the same share, whose rows then stay in its core's cache."""
    state, looks = share * _LINE + _STATE, 0
    while _read(_THREADS):
        if _read(state) == _POSTED and _replace(state, _POSTED, _RUNNING):
            _run_share(share)
            if _exchange(state, _IDLE) == _AWAITED:
                _wake(_read(_CALLERS_LOCK))
            looks = 0
        elif (looks := looks + 1) > _read(_PATIENCE) and _replace(state, _IDLE, _ASLEEP):
            _sleep(_read(share * _LINE + _LOCK))
            looks = 0
        else:
            _wait_a_little(looks)


def use_threads(count: int, patience: int) -> None:
    """Share work among so many threads. An idle one looks for more `patience` times, and then sleeps."""
    _board[_MAY_YIELD] = may_yield = sys.platform != "darwin"
    _board[_PATIENCE] = patience if may_yield else min(patience, _LOOKS_WITHOUT_YIELDING)
    _board[_THREADS] = min(count, MOST_THREADS)
    if count > 1 and not _board[(thread_count() - 1) * _LINE + _LOCK]:
        _start_workers()


def thread_count() -> int:
    return int(_board[_THREADS])


def _start_workers() -> None:
    """Start those that are missing. If the system refuses, the caller does their shares."""
    _serve.compile((types.int64,))  # type: ignore[attr-defined]
    new_lock = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", ctypes.pythonapi))
    with _starting:
        if not _board[_CALLERS_LOCK]:
            _board[_CALLERS_LOCK] = lock = new_lock()
            _FOREIGN["acquire"](ctypes.c_void_p(lock), 1)
        for share in range(1, thread_count()):
            if not _board[share * _LINE + _LOCK]:
                _board[share * _LINE + _LOCK] = lock = new_lock()
                _FOREIGN["acquire"](ctypes.c_void_p(lock), 1)
                with suppress(RuntimeError):  # A worker never ends, so `threading` must not list it.
                    _thread.start_new_thread(_serve, (share,))


class _InParallel(Protocol):
    def __call__(
        self, body: Callable[[int, int, *Arguments], None], count: int, arguments: tuple[*Arguments]
    ) -> None:
        """Call `body(first, last, *arguments)` on each thread's share of `range(count)`, and wait for all."""


def _in_parallel(typing: Any, body: Any, count: Any, arguments: Any) -> Any:
    wanted = typing.resolve_function_type(
        body, (types.int64, types.int64, *map(types.unliteral, arguments)), {}
    )
    sharing = typing.resolve_function_type(types.Dispatcher(_share_out), (types.int64,) * 3, {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        compiled = body.dispatcher.overloads[wanted.args]
        share_out = cast(Any, _share_out).overloads[sharing.args]
        context.add_linking_libs([compiled.library, share_out.library])
        # The shares get one address: that of the arguments, and behind them of a mark for a failure.
        job = cgutils.alloca_once_value(builder, cgutils.pack_struct(builder, [values[2], _WORD(0)]))
        entry = ir.Function(builder.module, _BODY_TYPE, builder.module.get_unique_name(".share"))
        entry.linkage = "internal"
        entry.attributes.add("noinline")  # or it would be compiled once more for the case of one thread
        inner = ir.IRBuilder(entry.append_basic_block())
        packed, mark = (cgutils.gep(inner, inner.inttoptr(entry.args[0], job.type), 0, i) for i in range(2))
        unpacked = zip(
            cgutils.unpack_tuple(inner, inner.load(packed)), arguments, wanted.args[2:], strict=True
        )
        given = [*entry.args[1:], *(context.cast(inner, *each) for each in unpacked)]
        status, _ = context.call_internal_no_propagate(inner, compiled.fndesc, wanted, given)
        with inner.if_then(status.is_error, likely=False):
            inner.store(_WORD(1), mark)
        inner.ret_void()

        addresses = [builder.ptrtoint(pointer, _WORD) for pointer in (entry, job)]
        context.call_internal_no_propagate(builder, share_out.fndesc, sharing, [*addresses, values[1]])
        has_failed = cgutils.is_true(builder, builder.load(cgutils.gep(builder, job, 0, 1)))
        with builder.if_then(has_failed, likely=False):  # A body can fail only when it makes an array.
            context.call_conv.return_user_exc(builder, MemoryError, ("A kernel found no memory to work in.",))

    return types.void(body, types.int64, arguments), generate


in_parallel = cast(_InParallel, intrinsic(_in_parallel))


_MOST_USUAL = 8  # a kernel is over too soon to gain from more threads
_is_forked = False
_patience = cache(spin_count)


def take_up_limit() -> None:
    """Set the kernels' count of threads. Call it before any work, as a limit may be new.

    It is torch's count if torch is loaded, so that one setting bounds both. A forked process works on one
    thread, as threads do not survive a fork, and torch in a child that asks for them waits for ever.
    """
    torch = sys.modules.get("torch")
    if torch and hasattr(torch, "get_num_threads"):  # another thread may still be importing it
        if _is_forked:
            torch.set_num_threads(1)
        count = torch.get_num_threads()
    else:
        asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
        count = 1 if _is_forked else int(asked) if asked.isdecimal() and int(asked) else _usual_count()
    # Under gevent a worker would be a greenlet, which never yields and so would stop the whole program.
    has_real_threads = isinstance(_thread.start_new_thread, BuiltinFunctionType)
    use_threads(count if has_real_threads else 1, _patience())


@cache
def _usual_count() -> int:
    """Threads that may not spin at all work beside a decoder, and gain by leaving it a core."""
    return min(max(usable_cores() - (_patience() == 0), 1), _MOST_USUAL)


def _enter_child() -> None:
    global _is_forked
    _is_forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_enter_child)
