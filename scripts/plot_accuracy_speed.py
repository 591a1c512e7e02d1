"""Draw docs/accuracy_speed.png from the tables in docs/benchmarks.md."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main() -> None:
    page = (DOCS / "benchmarks.md").read_text(encoding="utf-8")
    scores = dict(re.findall(r"^\| (MOG2|KNN|CNT) \| ([\d.]+) \|", page, re.MULTILINE))
    means = next(line for line in page.splitlines() if line.startswith("| **mean**"))
    # No peer reads ahead, so bgsep's scores are the causal ones.
    _, scores["bgsep"], _, scores["bgsep --refine"] = re.findall(r"[\d.]+", means)
    speeds = dict(reversed(re.findall(r"^\| 1920x1080 \| ([^|]+) \|.* ([\d.]+) \|$", page, re.MULTILINE)))
    figure = Figure((6, 3.6), dpi=120, layout="constrained")
    axes = figure.subplots()
    for name, score in scores.items():
        point, is_ours = (float(speeds[name]), float(score)), name.startswith("bgsep")
        axes.scatter(*point, color="tab:blue" if is_ours else "tab:grey")
        axes.annotate(name + ", causal" * is_ours, point, xytext=(7, -3), textcoords="offset points")
    axes.set(xlabel="speed at 1080p, in times MOG2's", ylabel="mean F-measure", ylim=(0.3, 1))
    axes.set_xlim(0, 1.35 * max(float(speeds[name]) for name in scores))
    axes.grid(alpha=0.3)
    figure.savefig(DOCS / "accuracy_speed.png")


if __name__ == "__main__":
    main()
