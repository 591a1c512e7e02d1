"""Check that the last commit, built as a wheel from its git URL, separates video outside the checkout.

Run it with `.venv`'s Python: the installed copy borrows its dependencies from there.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from environment import ROOT

_PRESETS = ("default", "paper")
_FRAMES = 12
_PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")


def output_of(*command: str | Path, folder: Path, variables: dict[str, str] | None = None) -> str:
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}Failed: {shlex.join(map(str, command))}")
    return done.stdout.strip()


def install_from_git(folder: Path) -> Path:
    """Build and install the wheel under `folder`, and return where it was installed."""
    commit = output_of("git", "rev-parse", "HEAD", folder=ROOT)
    output_of(*_PIP, "wheel", "--no-deps", f"git+{ROOT.as_uri()}@{commit}", folder=folder)
    (wheel,) = folder.glob("*.whl")
    site = folder / "site"
    output_of(*_PIP, "install", "--no-deps", "--target", site, wheel, folder=folder)
    print(f"Installed {wheel.name} from commit {commit[:7]}")
    return site


def check_installed(site: Path, folder: Path) -> None:
    variables = os.environ | {"PYTHONPATH": str(site)}  # ahead of the editable install
    where = "import bgsep; print(bgsep.__file__)"
    imported = Path(output_of(sys.executable, "-c", where, folder=folder, variables=variables))
    if not imported.is_relative_to(site):
        sys.exit(f"Python imports {imported}, not the installed copy.")
    program = shutil.which("bgsep", path=site / "bin") or sys.exit("The wheel has no bgsep command.")
    clip = shutil.copy(ROOT / "data" / "parking_lot.mp4", folder)
    for preset in _PRESETS:
        options = ("--config", preset, "--max-frames", str(_FRAMES), "-o", preset)
        output_of(program, "run", clip, *options, folder=folder, variables=variables)
        frames = json.loads((folder / preset / "summary.json").read_bytes())["frames"]
        videos = sorted(video.stem for video in (folder / preset).glob("*.mp4"))
        if frames != _FRAMES or videos != ["background", "foreground"]:
            sys.exit(f"--config {preset} gave {frames} of {_FRAMES} frames and the videos {videos}.")
        print(f"The installed copy separated {frames} frames with --config {preset}")
    output_of(
        program, "compare", clip, "--max-frames", "4", "-o", "compared", folder=folder, variables=variables
    )
    print("The installed copy wrote a report, so it has its templates")
    output_of(program, "draw", clip, "--end", "1", "--no-open", folder=folder, variables=variables)
    print("The installed copy wrote a page to draw on, so it has its scripts")
    output_of(
        program, "run", clip, "--end", "4", "--refine", "-o", "refined", folder=folder, variables=variables
    )
    print("The installed copy refined its masks, so it has the network's weights")
    output_of(program, "doctor", "--device", "cpu", "--kernels", "numba", folder=folder, variables=variables)
    print("The installed copy passed its doctor's checks")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        check_installed(install_from_git(folder), folder)


if __name__ == "__main__":
    main()
