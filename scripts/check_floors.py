"""Run the quick tier of tests on the lowest versions that pyproject.toml admits.

It installs them in a temporary environment, which it removes. On Linux that takes about 6 GB, because torch
from PyPI is a CUDA build; TMPDIR says where. Use the oldest Python that bgsep supports, since old releases
have no wheels for a newer one. Arguments go on to pytest.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from environment import ROOT, program_in, run


def check(scratch: Path, arguments: list[str]) -> int:
    """The exit status of the first step that fails, or 0."""
    python = program_in(scratch / "venv", "python")
    # Unlike pip, uv can choose the lowest versions. What those need in turn is the newest, as for a user.
    install = python, "-m", "uv", "pip", "install", "--python", python
    os.environ.setdefault("UV_CACHE_DIR", str(scratch / "downloads"))
    os.environ["NUMBA_CACHE_DIR"] = str(scratch / "kernels")
    steps = [
        (sys.executable, "-m", "venv", str(scratch / "venv")),
        (python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "uv"),
        (*install, "--resolution", "lowest-direct", "--editable", ".[dask]"),
        (*install, "--editable", ".[test]"),  # The linters are left out, as they would upgrade rich.
        (python, "-m", "pytest", "-m", "not slow", *arguments),
    ]
    for step in steps:
        if status := run(*step):
            return status
    return 0


if __name__ == "__main__":
    os.chdir(ROOT)
    with TemporaryDirectory(prefix="bgsep-floors-") as folder:
        sys.exit(check(Path(folder), sys.argv[1:]))
