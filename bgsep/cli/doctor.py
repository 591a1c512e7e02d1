"""`bgsep doctor`. It prints plain lines, so that they can be pasted."""

from typing import Annotated

import typer

from bgsep.cli import exits
from bgsep.cli.options import KernelName, device_option
from bgsep.cli.terminal import showing_log
from bgsep.machine import limit_spinning

Device = Annotated[str, device_option("Try only this device. auto tries the CPU and every GPU.")]
Kernels = Annotated[
    KernelName, typer.Option("--kernels", help="Try only this back end. auto tries all but compiled.")
]


def doctor(device: Device = "auto", kernels: Kernels = KernelName["auto"]) -> None:
    """Say what this machine has and what bgsep would use; check it, and time it."""
    limit_spinning()
    from bgsep.doctor import examine

    with showing_log():
        is_healthy = examine(device, kernels.value, lambda line: print(line, flush=True))
    if not is_healthy:
        raise typer.Exit(exits.FAILED)
