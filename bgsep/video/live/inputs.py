"""The kinds of live input: a camera, a pipe or a network address. Printing one never shows a password."""

import numbers
import os
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from bgsep.errors import ConfigError

_ADDRESS = re.compile(r"([a-z][a-z0-9+.-]+)://(.*)", re.IGNORECASE | re.DOTALL)
_HIDDEN = "***"

TLS_PORTS = {"https": 443, "rtsps": 322}
"""The schemes that have a certificate, and their usual ports."""


@dataclass(frozen=True)
class Camera:
    """A local camera, by OpenCV's index."""

    index: int
    reconnect_s: float | None = None
    """For how long to try to get it back when it is lost; None for the usual time."""

    @property
    def stem(self) -> str:
        return f"camera{self.index}"

    def __str__(self) -> str:
        return f"camera {self.index}"


@dataclass(frozen=True)
class Pipe:
    """Video on a file descriptor, which is standard input by default."""

    descriptor: int = 0
    stem = "stdin"

    def __str__(self) -> str:
        return "standard input"


@dataclass(frozen=True, repr=False)
class Address:
    """A stream's URL. `str` and `repr` hide its login and its query."""

    secret_url: str
    """The whole URL, with any password. Only the decoder may be given it."""
    must_verify: bool = False
    """Whether a certificate that fails its check is a refusal, and not only a warning."""
    trusted: Path | None = None
    """A PEM file of the certificates to trust, in place of the system's."""
    reconnect_s: float | None = None
    """As for a `Camera`."""

    @property
    def scheme(self) -> str:
        return self.secret_url.partition("://")[0].lower()

    @property
    def stem(self) -> str:
        """The host, in letters that suit any file system."""
        host = str(self).partition("://")[2].rpartition("@")[2]
        return re.sub(r"[^\w.-]+", "_", re.split(r"[/?]|:[0-9]+(?=$|[/?])", host)[0]).strip("_.") or "stream"

    def __str__(self) -> str:
        login, at, place = self.secret_url.partition("://")[2].rpartition("@")
        if re.search(r"\?|/.*=", login):  # the "@" may be in the query, with a secret on either side of it
            return f"{self.scheme}://{_HIDDEN}"
        place = re.sub(r"[?#].*", f"?{_HIDDEN}", place, flags=re.DOTALL)
        place = re.sub(r"/[^/]*=.*", f"/{_HIDDEN}", place)  # some recorders take /user=x&password=y
        return f"{self.scheme}://{_HIDDEN + at if at else ''}{place}"

    def __repr__(self) -> str:
        return f"Address({str(self)!r})"


LiveInput = Camera | Pipe | Address


def is_address(text: str) -> bool:
    return _ADDRESS.fullmatch(text) is not None


def parse_input(text: str) -> Path | LiveInput:
    """Tell whether an INPUT on the command line is a pipe, an address, a camera or a path."""
    if text == "-":
        return Pipe()
    if is_address(text):
        return Address(text)
    if re.fullmatch(r"0|[1-9][0-9]{0,2}", text) and not os.path.lexists(text):
        return Camera(int(text))
    return Path(text)


def verified(source: Path | LiveInput, trusted: Path | None) -> Address:
    """The same address, to be refused unless its certificate is valid."""
    if not (isinstance(source, Address) and source.scheme in TLS_PORTS):
        raise ConfigError(
            f"--verify-tls and --trust-cert are for https:// and rtsps://; {source} has no certificate."
        )
    if trusted and sys.platform == "win32":  # Schannel would trust the system's store in its place.
        raise ConfigError(
            "--trust-cert cannot be honoured on Windows; add the certificate to the system's store, "
            "and pass --verify-tls."
        )
    return replace(source, must_verify=True, trusted=trusted)


def reconnecting(source: Path | LiveInput, seconds: object) -> Camera | Address:
    """The same input, to be tried for so long after it is lost."""
    if not isinstance(source, Camera | Address):
        raise ConfigError(f"--reconnect is for cameras and streams, not {source}.")
    if not (isinstance(seconds, numbers.Real) and float(seconds) >= 0):
        raise ConfigError(f"--reconnect must be seconds from 0 up, or inf, not {seconds!r}.")
    return replace(source, reconnect_s=float(seconds))
