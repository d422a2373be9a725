"""The look that all plots share. Figures are made without pyplot, so they need no display."""

import io
import unicodedata
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

# Okabe and Ito's colours, which colour-blind readers can tell apart.
ELIGIBLE = "#0072b2"
REJECTED = "#e69f00"
TRUTH = "#cc2d7f"
FAILED = "#8a8f98"
OBSERVED = "#22262b"
MUTED = "#5b626b"
FAINT = "#d9dce1"

WIDTH = 10.0  # inches: the page's column
DPI = 130

_FALLBACK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "PingFang SC",
    "Hiragino Sans",
    "Microsoft YaHei",
    "Malgun Gothic",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
    "Arial Unicode MS",
    "Nirmala UI",
    "Noto Sans Devanagari",
    "Noto Sans Thai",
)


class ReportFigure(Figure):
    """Shows itself in a notebook without pyplot, and finds fonts for names in other scripts."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()

    def draw(self, renderer: RendererBase) -> None:
        if len(_fonts()) > 1:
            for text in self.findobj(Text):
                if not text.get_text().isascii():
                    text.set_fontfamily(_fonts())
        super().draw(renderer)


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **subplot_kw: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its 2-D array of axes. `size` is in inches; the rest goes to `subplots`."""
    size = size or (min(WIDTH, 3.0 + 3.5 * columns), 0.8 + 2.8 * rows)
    figure = blank_figure(size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **subplot_kw)
    for panel in axes.flat:
        style_axes(panel)
    return figure, axes


def blank_figure(size: tuple[float, float], layout: Any = "none") -> Figure:
    figure = ReportFigure(figsize=size, dpi=DPI, layout=layout, facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def style_axes(axes: Axes) -> None:
    for side, spine in axes.spines.items():
        spine.set(visible=side in ("left", "bottom"), color=FAILED)
    axes.tick_params(which="both", color=FAILED, labelcolor=MUTED, labelsize=9)


def as_text(label: object, limit: int = 60) -> str:
    """A user's name as matplotlib must be given it: no mathtext, no missing glyph, not too long."""
    text = str(label)
    if not (text.isascii() and text.isprintable()):
        text = "".join(map(_drawable, text))
    if len(text) > limit:
        tail = limit // 3  # long names often differ only at the end
        text = f"{text[: limit - tail - 1]}…{text[-tail:]}"
    return text.replace("$", r"\$")


def _drawable(character: str) -> str:
    if character == "\n":
        return character
    if unicodedata.category(character) == "Cc":
        return " "
    # Code points keep two names apart where empty boxes would not.
    return character if ord(character) in _glyphs() else f"\\u{ord(character):04x}"


@cache
def _fonts() -> Sequence[str]:
    installed = set(font_manager.get_font_names())
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]


@cache
def _glyphs() -> frozenset[int]:
    paths = (font_manager.findfont(font_manager.FontProperties(family=[name])) for name in _fonts())
    return frozenset().union(*(font_manager.get_font(path).get_charmap() for path in paths))
