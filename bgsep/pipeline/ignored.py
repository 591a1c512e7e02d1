"""Warnings of the settings that a run was given and did not use."""

import math

from bgsep.pipeline.job import Job, MethodName


def ignored_settings(job: Job, input_fps: float) -> list[str]:
    warnings = _ignored_by_solver(job) if job.method == MethodName.BGSEP else _ignored_by_baseline(job)
    if job.fallback_fps and not math.isclose(job.fallback_fps, input_fps, rel_tol=1e-3):
        warnings.append(f"--fps {job.fallback_fps:g} was ignored: the input has its own rate, {input_fps:g}.")
    return warnings


def _ignored_by_solver(job: Job) -> list[str]:
    sampling = job.config.sampling
    if job.config.solver == "ipogd" and sampling is not None and sampling < 1:
        return [f"The sampling of {sampling:g} was ignored: the solver ipogd takes the full gradient."]
    return []


def _ignored_by_baseline(job: Job) -> list[str]:
    config = job.config
    given = {
        "--solver": config.solver is not None,
        "--sampling": config.sampling is not None,
        "--order": config.order != "cyclic",
        "--snapshot-interval": config.snapshot_interval != 0,
        "--kernels": job.kernels != "auto",
    }
    for key, usual in {"sensitivity": 1, "min_area": 0, "absorb_after": "auto", "freeze": False}.items():
        given[f"--{key.replace('_', '-')}"] = getattr(config, key, usual) != usual
    warnings = [
        f"{flag} was ignored: it is for the method bgsep, not {job.method}." for flag in given if given[flag]
    ]
    if not job.method.uses_torch and job.device.startswith("cuda"):
        warnings.append(f"--device {job.device} was ignored: the method {job.method} runs only on the CPU.")
    return warnings
