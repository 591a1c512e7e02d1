"""Open a network address with its TLS certificate checked.

FFmpeg makes the check, on the very connection that then carries the password. But it reports a failure only
as an I/O error, so the reason comes from a second handshake, by Python, which sends nothing.
"""

import errno
import logging
import socket
import ssl
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

import av
from av.container import InputContainer

from bgsep.errors import InputError
from bgsep.files import reading
from bgsep.video.live.inputs import TLS_PORTS, Address

# The GnuTLS in PyAV's Linux wheel looks for the system's roots only where Red Hat keeps them.
_ROOT_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/cert.pem",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)
# These fetch further addresses, with the login, and FFmpeg does not pass its TLS options on to those.
_PLAYLIST_FORMATS = {"hls", "dash", "concat", "imf", "sdp"}

_log = logging.getLogger(__name__)

Connect = Callable[[dict[str, str]], InputContainer]
"""Opens the address with these further options of FFmpeg's."""


class CertificateError(Exception):
    """The address must be verified, and was not. The message is a clause."""


class CertificateCheck:
    """Checks each connection to one address. A failure is a warning, or a refusal if the address says so."""

    def __init__(self, address: Address, timeout_s: float) -> None:
        self._address, self._timeout_s = address, timeout_s
        if address.trusted:
            _check_is_pem(address.trusted)
        self._roots = str(address.trusted) if address.trusted else _system_roots()
        self.warnings: list[str] = []

    def open(self, connect: Connect) -> InputContainer:
        """Raises `CertificateError`, or whatever `connect` does."""
        if self._address.must_verify:
            return self._open_or_refuse(connect)
        return connect({"tls_verify": "0"}) if self.warnings else self._open_or_warn(connect)

    @property
    def _verifying(self) -> dict[str, str]:
        return {"tls_verify": "1"} | ({"ca_file": self._roots} if self._roots else {})

    def _open_or_refuse(self, connect: Connect) -> InputContainer:
        formats = ",".join(sorted(av.formats_available - _PLAYLIST_FORMATS))
        try:
            return connect(self._verifying | {"format_whitelist": formats})
        except av.FFmpegError as error:
            if error.errno == errno.EINVAL:  # how FFmpeg refuses a format
                cause = "it seems to be a playlist, such as HLS, whose segments cannot be verified"
            elif _may_be_a_failed_check(error):
                cause = self._diagnosis() or "no connection with a valid certificate could be made"
            else:
                raise
        # Raised outside the handler so that it is not chained to PyAV's error, which quotes the address.
        raise CertificateError(cause)

    def _open_or_warn(self, connect: Connect) -> InputContainer:
        try:
            return connect(self._verifying)
        except av.FFmpegError as error:
            if not _may_be_a_failed_check(error):
                raise
        if cause := self._diagnosis():
            self._warn(cause)
            return connect({"tls_verify": "0"})
        # The fault may lie past a redirect or a proxy. Only an answer without the check shows that it does.
        cause = "it answered only once certificates went unchecked, perhaps after a redirect"
        try:
            container = connect({"tls_verify": "0"})
        except (av.error.HTTPError, av.error.HTTPClientError, av.error.InvalidDataError):
            self._warn(cause)
            raise
        self._warn(cause)
        return container

    def _warn(self, cause: str) -> None:
        self.warnings.append(
            f"{self._address} is not verified: {cause}. An impostor could get any password; "
            "--verify-tls refuses such a server, and --trust-cert names its certificate."
        )
        _log.warning("Warning: %s", self.warnings[-1])  # A live run's summary may be weeks away.

    def _diagnosis(self) -> str | None:
        """What is wrong with the certificate of the address's own server, if Python can tell."""
        if self._address.scheme not in TLS_PORTS:
            return None
        try:
            parts = urlsplit(self._address.secret_url)
            place = parts.hostname or "", parts.port or TLS_PORTS[self._address.scheme]
            context = ssl.create_default_context(cafile=self._roots)
            context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN  # as lenient as FFmpeg
            with socket.create_connection(place, self._timeout_s) as connection:
                context.wrap_socket(connection, server_hostname=place[0]).close()
        except ssl.SSLCertVerificationError as error:
            return f"its certificate failed the check ({error.verify_message.rstrip('.')})"
        except (OSError, ValueError):
            pass
        return None


def _may_be_a_failed_check(error: av.FFmpegError) -> bool:
    # FFmpeg's back end for Windows gives the unknown error.
    return error.errno == errno.EIO or isinstance(error, av.error.UnknownError)


def _system_roots() -> str | None:
    """The file of authorities that the system trusts. Python's choice follows SSL_CERT_FILE."""
    candidates = (ssl.get_default_verify_paths().cafile, *_ROOT_BUNDLES)
    return next((name for name in candidates if name and Path(name).is_file()), None)


def _check_is_pem(path: Path) -> None:
    with reading(path):
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
        except ssl.SSLError:
            raise InputError(f"{path} holds no certificate in PEM form.") from None
