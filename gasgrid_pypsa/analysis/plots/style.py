"""What the plots share: colours, numbers, and text that stays text."""

from __future__ import annotations

import re
from typing import SupportsFloat

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter

from gasgrid_pypsa.analysis.dataset.run import Run

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
ORANGE, SKY, GREEN, YELLOW = "#e69f00", "#56b4e9", "#009e73", "#f0e442"
BLUE, RED, PURPLE = "#0072b2", "#d55e00", "#cc79a7"
INK, GREY, PALE = "#1c2430", "#7d8590", "#c9ced6"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, YELLOW)
SCALE = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))
WIDTH = 9.0

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def short(name: object, most: int = 28) -> str:
    """Fit a name on one line, without the characters that SVG cannot hold."""
    text = _UNPRINTABLE.sub(" ", str(name))
    return text if len(text) <= most else f"{text[: most * 2 // 3]}…{text[-(most // 3 - 1) :]}"


def entry(name: object) -> str:
    """Fit a name for a legend, which would leave out one that starts with an underscore."""
    return " " * str(name).startswith("_") + short(name)


def number(value: float, digits: int = 4) -> str:
    """Write whole numbers with commas, and small ones with some significant digits."""
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:z,.{digits}g}"


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def tidy(axes: Axes, title: str, **labels: str) -> None:
    axes.set_title(title, loc="left", fontsize=11)
    axes.set(**labels)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.set_axisbelow(True)


def numbered(axes: Axes, axis: str = "y") -> None:
    getattr(axes, f"{axis}axis").set_major_formatter(FuncFormatter(lambda value, _: number(value, 7)))
    axes.grid(axis="x" if axis == "x" else "y", color="#e6e8ec")


def bar_note(axes: Axes, end: float, row: SupportsFloat, text: str) -> None:
    axes.annotate(text, (end, float(row)), (4, 0), textcoords="offset points", va="center", fontsize=9)


def side_legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)


def finished(figure: Figure) -> Figure:
    """Keep matplotlib from reading a `$` in a name as mathematics."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    return figure


def scenario_note(run: Run, scenario: int) -> str:
    return f", scenario {short(run.scenarios[scenario])}" if len(run.scenarios) > 1 else ""
