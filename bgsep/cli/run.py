"""`bgsep run`, and the summary that it prints."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bgsep.cli.batch import Scheduler
from bgsep.cli.exits import INPUT_LOST, stop_on_interrupt
from bgsep.cli.options import RunOptions, output_option, takes_run_options
from bgsep.cli.terminal import describe_device, print_line, progress_bar, show_warnings, showing_log
from bgsep.errors import ConfigError
from bgsep.machine import limit_spinning
from bgsep.methods.table import DEFAULT_METHOD
from bgsep.outputs.table import OUTPUTS
from bgsep.pipeline.job import default_output
from bgsep.span import timecode
from bgsep.video.live.inputs import parse_input, reconnecting, verified
from bgsep.video.patterns import is_pattern, matches

if TYPE_CHECKING:
    from bgsep.outputs.summary import Summary

# Idle OpenMP threads that spin would starve the decoder and the encoders. But the paper's step is most of
# its run, and gains from bridging the gap from one kernel to the next.
_SPINS, _PAPER_SPINS = 0, 10_000


def _unmasked(context: typer.Context, text: str) -> str:
    """Get back the address whose secrets `app.masked` hid from typer."""
    return str((context.obj or {}).get(text, text))


def _all_unmasked(context: typer.Context, texts: list[str]) -> list[str]:
    return [_unmasked(context, text) for text in texts]


_INPUT_HELP = (
    "A video, a TIFF stack, a .npy array, a folder or a pattern of stills, a camera's number, "
    "an RTSP or HTTP address, or - for a pipe."
)
Input = Annotated[str, typer.Argument(metavar="INPUT", callback=_unmasked, help=_INPUT_HELP)]
Inputs = Annotated[list[str], typer.Argument(metavar="INPUT", callback=_all_unmasked, help=_INPUT_HELP)]
Output = Annotated[Path | None, output_option("Folder for the results; ./<input name>_bgsep if unset.")]
VerifyTls = Annotated[
    bool, typer.Option("--verify-tls", help="Refuse an https or rtsps address whose certificate is invalid.")
]
TrustCert = Annotated[
    Path | None,
    typer.Option(
        "--trust-cert", metavar="FILE", readable=False, help="Trust only this PEM file. Implies --verify-tls."
    ),
]
Reconnect = Annotated[
    float | None,
    typer.Option(
        "--reconnect", metavar="SECONDS", help="How long to try for a lost camera or stream; 300 if unset."
    ),
]
Join = Annotated[bool, typer.Option("--join", help="Read several video files, in order, as one recording.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on with an unfinished run in the folder.")]
Jobs = Annotated[
    int | None, typer.Option("--jobs", metavar="N", min=1, help="Share the recording among N workers.")
]


@takes_run_options
def run(
    inputs: Inputs,
    output: Output = None,
    verify_tls: VerifyTls = False,
    trust_cert: TrustCert = None,
    reconnect: Reconnect = None,
    join: Join = False,
    resume: Resume = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    *,
    options: RunOptions,
) -> None:
    """Separate one video, folder of stills, camera or stream.

    Most runs need only the first group of options:

    \b
      bgsep run clip.mp4                         background and foreground
      bgsep run clip.mp4 --outputs overlay       see what is found
      bgsep run clip.mp4 --outputs events,clips  when something moved
    """
    if len(inputs) > 1 and not join:
        raise ConfigError(
            "bgsep run takes one input; add --join if these are one recording, or use bgsep batch."
        )
    joined = _files_to_join(inputs) if join else ()
    source = joined[0] if joined else parse_input(inputs[0])
    if verify_tls or trust_cert:
        source = verified(source, trust_cert)
    if reconnect is not None:
        source = reconnecting(source, reconnect)
    job = replace(options.job(source, output or default_output(source)), joined=joined)
    limit_spinning(_PAPER_SPINS if job.config.preset == "paper" else _SPINS)

    with stop_on_interrupt() as stop:
        from bgsep.chunks.runner import run_recording
        from bgsep.outputs.summary import RunStatus

        with showing_log(), progress_bar() as progress:
            summary = run_recording(
                job, workers=jobs, scheduler=scheduler, resumes=resume, progress=progress, stop=stop
            )
        if summary:
            _show_summary(summary, job.output)
        else:
            print_line("Interrupted", "yellow", "before the end; add --resume to go on.")
    if summary is None or summary.status is RunStatus.INTERRUPTED:
        raise typer.Exit(stop.exit_status)
    if summary.status is RunStatus.LOST:
        raise typer.Exit(INPUT_LOST)


def _files_to_join(inputs: list[str]) -> tuple[Path, ...]:
    files: list[Path] = []
    for source in map(parse_input, inputs):
        if not isinstance(source, Path):
            raise ConfigError(f"--join takes video files, not {source}.")
        files += (is_pattern(source) and matches(source)) or [source]
    return tuple(files)


def _show_summary(summary: "Summary", folder: Path) -> None:
    from bgsep.outputs.summary import RunStatus

    show_warnings(summary.warnings)
    if not summary.frames:
        print_line("Interrupted", "yellow", "before the first frame; nothing was written.")
        return
    frames = f"{summary.frames} frame{'s' * (summary.frames != 1)} of {summary.width}x{summary.height}"
    pace = f"in {summary.seconds:.1f} s ({summary.fps:.1f} fps)"
    if summary.status is RunStatus.COMPLETE:
        print_line("Separated", "green", f"{frames} {pace}")
    else:
        print_line(summary.status.capitalize(), "yellow", f"after {frames} {pace}")
    psnrs = {
        "the layers against the frames, which does not grade the mask": summary.mean_reconstruction_psnr,
        "the background against the true one": summary.mean_background_psnr,
    }
    layers = [name for name in summary.outputs if OUTPUTS[name].is_layer]
    others = [name for name in summary.outputs if name not in layers]
    counts = {"track": summary.tracks, "event": summary.events}
    details = {
        "Method": "" if summary.method is DEFAULT_METHOD else str(summary.method),
        "Chunks": str(summary.chunks) if summary.chunks > 1 else "",
        "Camera": f"moving; {summary.aligned_frames} frames were aligned" if summary.aligned_frames else "",
        "Device": describe_device(summary.device, summary.kernels),
        "PSNR": "; ".join(f"{db:.1f} dB for {name}" for name, db in psnrs.items() if db is not None),
        "Layers": f"{', '.join(layers)} ({summary.format})" if layers else "" if others else "none",
        "Outputs": ", ".join(others),
        "Found": ", ".join(f"{n} {noun}{'s' * (n != 1)}" for noun, n in counts.items() if n is not None),
        "Results": str(folder),
        "Model": summary.save_model,
    }
    for label, text in details.items():
        if text:
            print_line(f"{label:9}", "bold", text)
        if label == "Found":
            _show_events(summary)
            _show_measures(summary)


def _show_measures(summary: "Summary") -> None:
    from bgsep.outputs.totals import crossings_text, distance_text, visits_text

    if summary.distance is not None and summary.unit is not None:
        print_line(f"{'Distance':9}", "bold", f"{distance_text(summary.distance, summary.unit)} in all")
    for line, counts in (summary.crossings or {}).items():
        print_line(f"{'Line':9}", "bold", f"{line}: {crossings_text(counts)}")
    for zone, total in (summary.visits or {}).items():
        print_line(f"{'Zone':9}", "bold", f"{zone}: {visits_text(total)}")


def _show_events(summary: "Summary") -> None:
    for event in summary.first_events:
        origin_s = summary.origin_s or summary.start_s
        start, end = (timecode(origin_s + time_s) for time_s in (event.start_s, event.end_s))
        print_line(f"{event.number:9}", "", f"{start} to {end}" + (f" in {event.zone}" if event.zone else ""))
    if more := (summary.events or 0) - len(summary.first_events):
        where = "in events.csv" if "events" in summary.outputs else "that --outputs events would list"
        print_line(" " * 9, "", f"and {more} more {where}")
