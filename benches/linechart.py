"""Draws a line chart as SVG with Matplotlib. It knows nothing of locks.

The x axis has evenly spaced labels and the y axis is logarithmic, so a factor is the same height
whether it is won or lost. A chart paints its own background, and so is legible on any page.
"""

# CI checks the types without installing Matplotlib.
# mypy: disable-error-code="import-not-found"

import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib.style
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The first of each is for the highlighted line. Colour is not all that tells lines apart.
COLOURS = ["#2f7ff0", "#c77c00", "#1a9c74", "#c062a8", "#868e96", "#dd5a3c", "#8f9400", "#8f72e0"]
COLOURS += ["#8c564b", "#17a8be"]
MARKERS = "os^Dv<>PXp*"
NOTE, WIN, LOSS = "#59636e", "#116329", "#c21f2b"
STYLE = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.constrained_layout.h_pad": 0.1,
    "figure.constrained_layout.w_pad": 0.1,
    "font.sans-serif": ["DejaVu Sans"],
    "svg.fonttype": "none",  # Text stays text.
    "svg.hashsalt": "chart",  # The same figures give the same file.
    "text.parse_math": False,
}

# One line's value over the best of its rivals, and that rival's name.
Ratio = tuple[float, str]


@dataclass
class Line:
    name: str
    values: Sequence[float | None]  # One for each x label. None or zero leaves a gap.
    look: int  # Chooses the colour and the marker. 0 is the highlight.
    dashes: str = "solid"  # A line style of Matplotlib. Only a solid line is drawn heavy.


def ratios(ours: Line, rivals: Sequence[Line]) -> list[Ratio | None]:
    """At each x, `ours` over the highest of `rivals` and that rival's name, or None."""
    result = []
    for index, value in enumerate(ours.values):
        best, name = max(((line.values[index] or 0, line.name) for line in rivals), default=(0, ""))
        result.append((value / best, name) if value is not None and best else None)
    return result


def draw(
    *,
    title: str,
    subtitle: str,
    x_title: str,
    x_labels: Sequence[object],
    y_title: str,
    lines: Sequence[Line],
    versus: tuple[str, Sequence[Ratio | None]] | None = None,
) -> str:
    """Returns the SVG text. `versus` is a caption and some `ratios`, to print under the x axis."""
    values = [value for line in lines for value in line.values if value]
    if not values:
        raise ValueError(f"{title}: nothing to draw")
    with matplotlib.style.context(["default", STYLE]):
        figure = Figure(figsize=(8.5, 5), layout="constrained")
        figure.suptitle(title, x=0.01, ha="left", size="x-large", weight="bold")
        axes = figure.subplots()
        axes.set_title(subtitle, loc="left", size="small", color=NOTE, wrap=True)
        axes.set(xlabel=x_title, ylabel=y_title, yscale="log", xlim=(-0.4, len(x_labels) - 0.6))
        axes.set_xticks(range(len(x_labels)), [str(label) for label in x_labels])
        steps = (1, 2, 5) if max(values) / min(values) < 2000 else (1,)
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=99))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.grid(axis="y", color="#dde1e6")
        for line in lines:
            _plot(axes, line)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=3)
        if versus:
            _print_ratios(axes, *versus)
        svg = io.StringIO()
        figure.savefig(svg, format="svg", metadata={"Title": title, "Date": None, "Creator": None})
    return re.sub(r"(?:\n *)?(<[^>]*>)", lambda tag: _shorten(tag[1]), svg.getvalue())


def _shorten(tag: str) -> str:
    """Matplotlib writes six decimals, a line for each point, and a rotation for each text."""
    tag = re.sub(r' transform="rotate\(-0 [^"]*"', "", " ".join(tag.split()))
    return re.sub(r"(\.\d\d)\d+", r"\1", tag)


def _plot(axes: Axes, line: Line) -> None:
    heavy = line.look == 0 and line.dashes == "solid"
    axes.plot(
        [value or math.nan for value in line.values],
        label=line.name,
        color=COLOURS[line.look and 1 + (line.look - 1) % (len(COLOURS) - 1)],
        marker=MARKERS[line.look % len(MARKERS)],
        markersize=7 if heavy else 4.5 if line.dashes == "solid" else 3,
        linestyle=line.dashes,
        linewidth=2.8 if heavy else 1.2,
        zorder=3 if heavy else 2,
    )


def _print_ratios(axes: Axes, caption: str, cells: Sequence[Ratio | None]) -> None:
    def put(x: float, drop: int, text: str, **style: str) -> None:
        where = axes.get_xaxis_transform()
        axes.annotate(text, (x, 0), (0, -drop), where, "offset points", None, False, **style)

    put(axes.get_xlim()[1], 52, f"  {caption}")
    for x, cell in enumerate(cells):
        if cell:
            ratio, rival = cell
            colour, relation = (WIN, "ahead of") if ratio >= 1 else (LOSS, "behind")
            put(x, 52, f"{ratio:.2f}×", ha="center", color=colour, weight="bold")
            put(x, 56, f"{relation}\n{rival}", ha="center", va="top", color=NOTE, size="small")
