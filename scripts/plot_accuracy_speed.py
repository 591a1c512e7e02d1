"""Draw docs/accuracy_speed.png from the table under "Accuracy against speed" in docs/benchmarks.md."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main() -> None:
    section = (DOCS / "benchmarks.md").read_text(encoding="utf-8").partition("## Accuracy against speed")[2]
    rows = re.findall(r"^\| (.+?) \| ([\d.]+) \| ([\d.]+)x \|$", section.partition("\n## ")[0], re.MULTILINE)
    figure = Figure((6, 3.6), dpi=120, layout="constrained")
    axes = figure.subplots()
    for name, accuracy, speed in rows:
        label, point = name.replace("`", ""), (float(speed), float(accuracy))
        axes.scatter(*point, color="tab:blue" if label.startswith("bgsep") else "tab:grey")
        axes.annotate(label, point, xytext=(7, -3), textcoords="offset points")
    axes.set(xlabel="speed at 768x576, in times MOG2's", ylabel="mean F-measure", ylim=(0.3, 1))
    axes.set_xlim(0, 1.35 * max(float(speed) for *_, speed in rows))
    axes.grid(alpha=0.3)
    figure.savefig(DOCS / "accuracy_speed.png")


if __name__ == "__main__":
    main()
