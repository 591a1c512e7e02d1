import os
import signal

import pytest
from fixtures import in_empty_folder, jobs_run, method  # noqa: F401
from long_runs import chunks_run  # noqa: F401

# A shell starts a background job with Ctrl-C ignored, and the tests of interruption would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_runtest_setup(item):
    if item.get_closest_marker("needs_cuda"):
        import torch

        if not torch.cuda.is_available():
            pytest.skip("needs a GPU")


@pytest.fixture
def cuda(tmp_path_factory, monkeypatch):
    """A stand-in for a machine with a GPU, which has passed no check before."""
    from stand_in import stand_in_cuda

    from bgsep.kernels import check

    folder, usual = tmp_path_factory.mktemp("passes"), check._mark_of_a_pass
    monkeypatch.setattr(check, "_mark_of_a_pass", lambda *given: folder / usual(*given).name)
    with stand_in_cuda() as machine:
        yield machine


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.get_closest_marker("needs_cuda") and _is_cuda_required():
        report.outcome, report.longrepr = "failed", f"BGSEP_REQUIRE_CUDA is set, but: {report.longrepr[-1]}"
    return report


def _is_cuda_required():
    return os.environ.get("BGSEP_REQUIRE_CUDA", "0") != "0"
