"""The errors that a user can mend. Each message is one sentence that names the cause."""


class BgsepError(Exception):
    """Base of every error that bgsep raises on purpose."""


class ConfigError(BgsepError, ValueError):
    """A setting is unknown, of the wrong type or out of range."""


class DeviceError(BgsepError):
    """The device or the kernels asked for cannot run here."""


class FrameError(BgsepError, ValueError, TypeError):
    """A frame has the wrong type or shape."""


class InputError(BgsepError):
    """An input is missing or cannot be decoded."""


class OutputError(BgsepError):
    """The results cannot be written where they were asked for."""


class ModelError(BgsepError):
    """A saved model cannot be written, read or used."""
