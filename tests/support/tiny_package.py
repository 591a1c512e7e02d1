"""A package with bgsep's own way of compiling and caching, but kernels that compile in a moment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import bgsep

_OWN_FILES = ("errors.py", "machine.py", "kernels/__init__.py", "kernels/ahead.py", "kernels/jit.py")


class TinyPackage:
    """It lies in `folder`, which is also the home of the processes that use it."""

    def __init__(self, folder, modules):
        """`modules` holds sources, by their paths within the kernels' folder."""
        self.folder, self.kernels = folder, folder / "bgsep/kernels"
        (self.kernels / "cpu").mkdir(parents=True)
        (folder / "bgsep/__init__.py").touch()
        for name in _OWN_FILES:
            shutil.copy(Path(bgsep.__file__).parent / name, folder / "bgsep" / name)
        for name, source in modules.items():
            (self.kernels / name).write_text(source)

    def start(self, code, *flags):
        unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONPATH")
        variables = {name: value for name, value in os.environ.items() if name not in unset}
        return subprocess.Popen(
            [sys.executable, *flags, "-c", f"import sys; sys.path.insert(0, '')\n{code}"],
            cwd=self.folder,
            env=variables | {"HOME": str(self.folder / "home")},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, code, *flags):
        return said_by(self.start(code, *flags))


def said_by(process):
    """What it prints, and what it says meanwhile. It must succeed."""
    printed, said = process.communicate(timeout=300)
    assert process.returncode == 0, said
    return printed.strip(), said
