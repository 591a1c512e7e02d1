"""Where compiled kernels are kept, and when they are compiled again, shown on a tiny kernel."""

import os
import time

import pytest
from tiny_package import TinyPackage

from bgsep.kernels import jit

KERNEL = """
from bgsep.kernels.constant import VALUE
from bgsep.kernels.jit import kernel

@kernel
def answer():
    return VALUE
"""
ANSWER = "from bgsep.kernels.kernel import answer; print(answer())"


@pytest.fixture
def package(tmp_path):
    return TinyPackage(tmp_path, {"kernel.py": KERNEL, "constant.py": "VALUE = 1\n"})


@pytest.mark.slow
def test_a_constant_that_changes_in_another_file_is_compiled_in(package):
    assert "Compiling" in package.run(ANSWER, "-B")[1]
    assert package.run(ANSWER, "-B") == ("1", "")
    (package.kernels / "constant.py").write_text("VALUE = 2\n")
    assert package.run(ANSWER, "-B")[0] == "2"


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="the cache folder does not follow HOME")
def test_with_nowhere_to_write_it_runs_and_says_how_to_keep_the_cache(package, tmp_path):
    # Plain files stand where the folders would be made, as root may write anywhere.
    for obstacle in (package.kernels / "__pycache__", tmp_path / "home"):
        obstacle.touch()
    value, said = package.run(ANSWER, "-B")
    assert value == "1"
    assert "NUMBA_CACHE_DIR" in said


def test_only_long_unused_caches_are_removed(tmp_path, monkeypatch):
    for name, days in {"kernels-old": 40, "kernels-recent": 20, "other": 40}.items():
        (tmp_path / "bgsep" / name).mkdir(parents=True)
        os.utime(tmp_path / "bgsep" / name, (time.time() - days * 86400,) * 2)
    monkeypatch.setattr(jit.numba.config, "CACHE_DIR", str(tmp_path))
    own = jit._cache_folder()
    assert {path.name for path in own.parent.iterdir()} == {own.name, "kernels-recent", "other"}


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again_and_mended(package, tmp_path):
    package.run(ANSWER, "-B")
    for pattern, size in (("*.nbc", 100), ("*.nbi", 0)):
        [file] = tmp_path.rglob(pattern)
        os.truncate(file, size)
        assert package.run(ANSWER, "-B")[0] == "1"
    assert package.run(ANSWER, "-B") == ("1", "")


def test_a_cache_that_cannot_be_written_gives_one_notice_that_names_it(monkeypatch, caplog):
    class Full:
        def save_overload(self, *_):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(jit._ForgivingCache, "has_failed_to_save", False)
    for _ in range(2):
        jit._ForgivingCache(Full()).save_overload()
    [notice] = caplog.messages
    assert f"{jit.CACHE_FOLDER} (No space left" in notice
