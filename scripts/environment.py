"""Set up `.venv` and run programs from it.

This runs on the user's own Python before anything is installed, so it keeps to the standard library
and to syntax that an old Python can parse far enough to be told that it is too old.
"""

import hashlib
import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

ROOT = Path(__file__).resolve().parents[1]

_OLDEST_PYTHON = (3, 11)
_OLDEST_MACOS = 14  # of PyAV's wheels for Apple silicon
_TESTED_TORCH, _ANY_TORCH = "torch==2.13.0", "torch>=2.4,<3"
# These take an hour to compile, or cannot be. An older wheel that fits the system is far better.
_NEVER_COMPILED = "torch,av,opencv-python-headless,numba,llvmlite,numpy,scipy,imagecodecs"
_NO_WHEEL = "No matching distribution found"
_CPU_INDEX = "https://download.pytorch.org/whl/cpu"
_NVIDIA_VENDOR = "0x10de"
_INTERRUPTED = 130


class Environment:
    """The virtual environment in a checkout's `.venv`."""

    def __init__(self, checkout: Path = ROOT) -> None:
        self._checkout = checkout
        self._folder = checkout / ".venv"
        self._stamp = self._folder / "bgsep-set-up"
        self.python = self.program("python")
        options = (
            "--quiet",
            "--disable-pip-version-check",
            "--prefer-binary",
            f"--only-binary={_NEVER_COMPILED}",
        )
        self._pip_install = (self.python, "-m", "pip", "install", *options)

    def program(self, name: str) -> str:
        return program_in(self._folder, name)

    def set_up(self, with_tools: bool = True) -> None:
        """Install bgsep, with or without the tools that develop it, unless that is done. Exits on failure."""
        # An editable install points at the checkout, so moving that calls for a new one too.
        recipe = os.fsencode(self._checkout) + (self._checkout / "pyproject.toml").read_bytes()
        fingerprint = hashlib.sha256(recipe).hexdigest()
        whole = f"{fingerprint}[dev]"
        wanted = whole if with_tools else fingerprint
        if Path(self.python).exists() and self._stamp.exists() and self._stamp.read_text() in (whole, wanted):
            return
        if refusal := why_not_here():
            sys.exit(refusal)
        print(f"Setting up {self._folder}, which can take a few minutes.", flush=True)
        try:
            self._create()
            self._stamp.write_text("unfinished")
            self._install(with_tools)
            self._stamp.write_text(wanted)
        except OSError as error:
            sys.exit(f"Cannot set up {self._folder}: {error}.")

    def _create(self) -> None:
        """Make the environment, or complete it; what a user has put there stays."""
        if self._can_run("import pip"):
            return
        if sys.version_info < _OLDEST_PYTHON:
            needed, found = (".".join(map(str, v[:2])) for v in (_OLDEST_PYTHON, sys.version_info))
            sys.exit(f"bgsep needs Python {needed} or newer, and {sys.executable} is Python {found}.")
        if not all(map(importlib.util.find_spec, ("venv", "ensurepip"))):
            sys.exit("This Python has no venv module; on Debian or Ubuntu: sudo apt install python3-venv")
        self._require("Creating the environment", sys.executable, "-m", "venv", str(self._folder))

    def _install(self, with_tools: bool) -> None:
        # pip writes RECORD last, yet takes a package that was cut off before it for installed.
        for metadata in list(self._folder.glob("[Ll]ib/**/site-packages/*.dist-info")):
            if not (metadata / "RECORD").exists():
                shutil.rmtree(metadata)
        if not self._can_run("import importlib.metadata as packages; packages.version('torch')"):
            self._install_torch()
        what, extras = ("bgsep and its development tools", "[dev]") if with_tools else ("bgsep", "")
        self._require(f"Installing {what}", *self._pip_install, "--editable", f"{self._checkout}{extras}")

    def _install_torch(self) -> None:
        # On Linux, PyPI's torch brings gigabytes of CUDA. But a pip with its own sources is kept to them.
        if platform.system() == "Linux" and not has_nvidia_card() and not self._pip_has_own_sources():
            print("  Looking for torch's CPU build", flush=True)
            # What torch needs in turn comes from PyPI, with bgsep.
            options = ("--no-deps", "--no-input", "--retries", "1", "--timeout", "15")
            if self._torch_failure(*options, "--index-url", _CPU_INDEX) is None:
                return
        step = f"Installing {_TESTED_TORCH}"
        print(f"  {step}", flush=True)
        self._check(step, self._torch_failure())

    def _torch_failure(self, *options: str) -> "str | None":
        errors = _failure_of(*self._pip_install, *options, _TESTED_TORCH)
        if errors is None or not _lacks_a_wheel(errors):
            return errors
        if (errors := _failure_of(*self._pip_install, *options, _ANY_TORCH)) is None:
            print(f"  The tested {_TESTED_TORCH} has no wheel for this system, so another version was taken")
        return errors

    def _pip_has_own_sources(self) -> bool:
        """Whether a file or a variable names a mirror or a folder of wheels, or forbids every index."""
        listed = subprocess.run([self.python, "-m", "pip", "config", "list"], capture_output=True)
        return bool(re.search(rb"[.-](index-url|no-index|find-links)=", listed.stdout))

    def _can_run(self, code: str) -> bool:
        command = [self.python, "-c", code]
        return Path(self.python).exists() and subprocess.call(command, stderr=subprocess.DEVNULL) == 0

    def _require(self, step: str, *command: str) -> None:
        print(f"  {step}", flush=True)
        self._check(step, _failure_of(*command))

    def _check(self, step: str, errors: "str | None") -> None:
        if errors is not None and _lacks_a_wheel(errors):
            sys.exit(
                f"{errors}{step} failed, as a library has no wheel for Python {platform.python_version()} "
                f"on this system. Delete {self._folder}, and use a Python that docs/install.md names."
            )
        if errors is not None:
            sys.exit(f"{errors}{step} failed. Run this again to resume, or delete {self._folder} first.")


def why_not_here() -> "str | None":
    """Why bgsep's libraries cannot be installed on this system, if that is known beforehand."""
    if sys.maxsize < 2**32:
        return "bgsep needs a 64-bit Python, as torch has no other build."
    if platform.system() != "Darwin":
        return None
    if platform.machine() == "x86_64":
        return (
            "PyPI has no torch for Intel Macs that is new enough for bgsep; "
            "on Apple silicon, delete .venv and use a Python built for arm64."
        )
    release = platform.mac_ver()[0]
    # A Python that was built long ago is told 10.16 by every later macOS.
    if release not in ("", "10.16") and int(release.partition(".")[0]) < _OLDEST_MACOS:
        return f"bgsep needs macOS {_OLDEST_MACOS} or newer, as PyAV has no wheel for macOS {release}."
    return None


def _lacks_a_wheel(errors: str) -> bool:
    """With no network pip finds no version either, but then it tells of its retries."""
    return _NO_WHEEL in errors and "Retrying" not in errors


def _failure_of(*command: str) -> "str | None":
    """What a program wrote to stderr, if it failed. Its warnings are worth reading only then."""
    with TemporaryFile() as errors:
        status = run(*command, errors=errors)
        if status == _INTERRUPTED:
            sys.exit(status)
        errors.seek(0)
        return errors.read().decode(errors="replace") if status else None


def has_nvidia_card(root: Path = Path("/")) -> bool:
    """Whether Linux shows one, even with no driver yet. WSL and containers may show only the driver."""
    if shutil.which("nvidia-smi") or any(root.glob("dev/nvidia*")):
        return True
    try:
        vendors = [path.read_text().strip() for path in root.glob("sys/bus/pci/devices/*/vendor")]
    except OSError:
        return True  # The CUDA build works without a card too.
    return _NVIDIA_VENDOR in vendors


def program_in(environment: Path, name: str) -> str:
    return str(environment / (f"Scripts/{name}.exe" if os.name == "nt" else f"bin/{name}"))


def run(*command: str, errors: "IO[bytes] | None" = None) -> int:
    """The exit status of a program that shares our terminal, but for its stderr if `errors` is given."""
    with subprocess.Popen(command, stderr=errors) as process:
        try:
            return process.wait()
        except KeyboardInterrupt:
            process.wait()  # Ctrl-C reached it too; let it close its files
            return _INTERRUPTED
