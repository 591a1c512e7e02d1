"""`bgsep compare`."""

from pathlib import Path
from typing import Annotated

import typer

from bgsep.cli import options
from bgsep.cli.interrupts import stop_on_interrupt
from bgsep.pipeline.job import MethodName, default_output
from bgsep.video.live_input import parse_input

_FURTHER_METHODS = ", ".join(name for name in MethodName if name != MethodName.BGSEP)

Input = Annotated[str, typer.Argument(metavar="INPUT", help="A video file, or a folder of stills.")]
Output = Annotated[
    Path | None, options.output_option("Folder for the results; ./<input name>_compare if unset.")
]
Methods = Annotated[
    str | None, typer.Option("--methods", metavar="LIST", help=f"Further rows: of {_FURTHER_METHODS}.")
]


def compare(
    input_text: Input,
    output: Output = None,
    overwrite: options.Overwrite = False,
    config: options.ConfigSource = "paper",
    methods: Methods = None,
    seed: options.Seed = None,
    causal: options.Causal = False,
    fps: options.Fps = None,
    device: options.Device = "auto",
    kernels: options.KernelChoice = options.Kernels.AUTO,
    start: options.Start = None,
    end: options.End = None,
    max_frames: options.MaxFrames = None,
    true_background: options.TrueBackground = None,
) -> None:
    """Time and score the full gradient, 25% and 12.5% sampling, and other methods."""
    further = _parse_methods(methods)
    source = parse_input(input_text)
    job = options.RunOptions(
        overwrite=overwrite,
        config=config,
        seed=seed,
        causal=causal,
        fps=fps,
        device=device,
        kernels=kernels,
        start=start,
        end=end,
        max_frames=max_frames,
        true_background=true_background,
    ).job(source, output or default_output(source, "_compare"))

    with stop_on_interrupt() as stop:
        from bgsep.cli import compare_terminal, terminal
        from bgsep.compare.comparison import run_comparison
        from bgsep.compare.lineup import line_up

        with terminal.showing_log():
            comparison = run_comparison(line_up(job, further, causal=causal), terminal.progress_bar, stop)
        compare_terminal.show_comparison(comparison, job.output)
    if comparison.interrupted:
        raise typer.Exit(stop.exit_status)


def _parse_methods(text: str | None) -> list[MethodName]:
    try:
        return [] if text is None else [MethodName(name.strip()) for name in text.split(",")]
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is not a list of {_FURTHER_METHODS}.", param_hint="'--methods'"
        ) from None
