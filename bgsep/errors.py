"""The errors that a user can mend. Each message is one sentence that names the cause."""


class BgsepError(Exception):
    """The base of every error that bgsep raises on purpose. `str(error)` is a message for the user."""


class ConfigError(BgsepError, ValueError):
    """A setting or an argument is unknown, of the wrong type or out of range, or a config cannot be read.

    `load_config`, `Separator`, `separate` and `bgsep.optim` raise it. It is also a `ValueError`.
    """


class DeviceError(BgsepError):
    """The device or the kernels asked for cannot run here, or the model does not fit in memory.

    `Separator` raises it.
    """


class FrameError(BgsepError, ValueError, TypeError):
    """A frame, plate or roi has the wrong type or shape, the roi is empty, or a frame's time is wrong.

    `Separator` raises it. It is also a `ValueError` and a `TypeError`.
    """


class InputError(BgsepError):
    """An input is missing or cannot be decoded.

    `separate` raises it.
    """


class InputWarning(UserWarning):
    """An input was read, but it is damaged, or something about it had to be guessed or ignored.

    `separate` gives it, through the module `warnings`.

    Attributes:
        code: the kind of warning, as in summary.json.
        start_s: when it began, in seconds after the first frame; None if it is about the whole run.
    """

    code = "input"
    start_s: float | None = None


class OutputError(BgsepError):
    """The results cannot be written where they were asked for."""


class ModelError(BgsepError):
    """A saved model cannot be written, read or used.

    `Separator.save` and `Separator.load` raise it.
    """


def first_line(error: object) -> str:
    """A library's message, cut down to fit inside one of ours."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")


OUT_OF_MEMORY = (
    "The memory ran out; ask for fewer --outputs, lower --jobs, --threads or the setting window, "
    "pass --causal, or scale the frames down."
)
# OpenCV, torch, LLVM, the loader and the threads each have their own words for it.
_SIGNS_OF_NO_MEMORY = (
    *("insufficient memory", "out of memory", "allocate memory", "bad_alloc"),
    *("failed to map segment", "can't start new thread"),
)


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether this error, or one that caused it, is of an allocation that failed."""
    while error is not None:
        if isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in _SIGNS_OF_NO_MEMORY):
            return True
        error = error.__cause__
    return False
