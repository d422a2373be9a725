"""Writing a page as one HTML file that needs no network."""

import base64
import hashlib
import importlib
import io
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import resources
from itertools import chain
from pathlib import Path

import jinja2
import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, PngImagePlugin

from featcal.core import storage
from featcal.core.collector import paused_collection
from featcal.core.errors import InputError
from featcal.core.result import Result
from featcal.report.page import Block, Details, Page, Plot
from featcal.report.tables import lay_out

_PICTURE_BYTES = 2_200_000  # with base64 and the tables, this keeps a page under 5 MB
_OWN_TITLE = "featcal report: "
_PIXELS_PER_INCH = 100  # on the page; pictures are drawn finer than that


def write_report(
    result: Result, path: storage.PathLike, *, figures: storage.PathLike | None = None
) -> Path:
    """Write a result's report, as one HTML file that needs no other.

    Args:
        result: That of any method.
        path: The file, such as `report.html`.
        figures: A folder in which to put its main plots too, as PNG files.

    Returns:
        The file's path.

    Raises:
        InputError: If `path` is a folder.
    """
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name the report's file, such as report.html.")
    # A user's dark or LaTeX style would spoil the page.
    with matplotlib.style.context("default"), paused_collection():
        page = _build_page(result)
        pictures = {id(plot): _picture(plot) for plot in _plots_of(page)}
    storage.write_bytes(path, _render(page, pictures).encode(errors="replace"))
    if figures is not None:
        named = {plot.name: pictures[id(plot)] for plot in _plots_of(page) if plot.name}
        _store_pictures(named, Path(figures))
    return Path(path)


def write_figures(result: Result, folder: storage.PathLike) -> list[Path]:
    """Write the main plots of a result's report as PNG files.

    Args:
        result: That of any method.
        folder: Where they go.

    Returns:
        Their paths.
    """
    with matplotlib.style.context("default"):
        plots = _plots_of(_build_page(result))
        named = {plot.name: _picture(plot) for plot in plots if plot.name}
    return _store_pictures(named, Path(folder))


def to_png(figure: Figure, title: str = "") -> bytes:
    """Drawn once (`savefig` draws a laid-out figure twice), with a palette to keep it small."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    return _compress(image, title)


def _picture(plot: Plot) -> bytes:
    return to_png(plot.figure, f"{_OWN_TITLE}{plot.name}" if plot.name else "")


def _store_pictures(pictures: dict[str, bytes], folder: Path) -> list[Path]:
    """Also removes an earlier report's plots that no longer apply: they would mislead."""
    paths = [folder / f"{name}.png" for name in pictures]
    for path, picture in zip(paths, pictures.values(), strict=True):
        storage.write_bytes(path, picture)
    for path in set(folder.glob("*.png")) - set(paths):
        if _title_of(path) == f"{_OWN_TITLE}{path.stem}":
            path.unlink(missing_ok=True)
    return paths


def _title_of(path: Path) -> str | None:
    try:
        with PngImagePlugin.PngImageFile(path) as image:
            return image.info.get("Title")
    except (OSError, SyntaxError, ValueError):  # not a PNG that we wrote
        return None


def _compress(image: Image.Image, title: str = "") -> bytes:
    small = image.convert("RGB").quantize(255, Image.Quantize.FASTOCTREE)
    # The octree averages white with its neighbours, which would show as a grey box on the page.
    palette = small.getpalette() or []
    colours = [palette[start : start + 3] for start in range(0, len(palette), 3)]
    small.putpalette([255 if min(rgb) >= 250 else part for rgb in colours for part in rgb])
    buffer = io.BytesIO()
    info = PngImagePlugin.PngInfo()
    info.add_text("Title", title)
    small.save(buffer, "png", pnginfo=info)
    return buffer.getvalue()


def _build_page(result: Result) -> Page:
    if not isinstance(result, Result):
        raise InputError(f"A report needs a featcal result, not a {type(result).__name__}.")
    page: Page = importlib.import_module(f"featcal.report.{result.kind}").build_page(result)
    return page


def _plots_of(page: Page) -> Iterator[Plot]:
    return _plots_in(chain(page.overview, *page.sections.values()))


def _plots_in(blocks: Iterable[Block]) -> Iterator[Plot]:
    for block in blocks:
        if isinstance(block, Plot):
            yield block
        elif isinstance(block, Details):
            yield from _plots_in(block.blocks)


def _within_budget(pictures: dict[int, bytes]) -> dict[int, bytes]:
    """Shrink the heaviest picture until all fit."""
    pictures = dict(pictures)
    for _ in range(5 * len(pictures)):
        if sum(map(len, pictures.values())) <= _PICTURE_BYTES:
            break
        heaviest = max(pictures, key=lambda key: len(pictures[key]))
        image = Image.open(io.BytesIO(pictures[heaviest]))
        size = (max(1, image.width * 3 // 4), max(1, image.height * 3 // 4))
        pictures[heaviest] = _compress(image.convert("RGB").resize(size, Image.Resampling.BOX))
    return pictures


def _render(page: Page, pictures: dict[int, bytes]) -> str:
    fitted = _within_budget(pictures)
    style, script = _asset("report.css"), _asset("sort.js")
    return _template().render(
        page=page,
        style=style,
        script=script,
        policy=(
            f"default-src 'none'; img-src data:; style-src '{_hash(style)}'; "
            f"script-src '{_hash(script)}'; base-uri 'none'; form-action 'none'"
        ),
        kind=lambda block: type(block).__name__,
        lay_out=lay_out,
        picture=lambda plot: base64.b64encode(fitted[id(plot)]).decode(),
        size=lambda plot: (plot.figure.get_size_inches() * _PIXELS_PER_INCH).round().astype(int),
    )


def _hash(source: str) -> str:
    return f"sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}"


def _asset(name: str) -> str:
    return (resources.files("featcal.report") / "assets" / name).read_text(encoding="utf-8")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(_asset("page.html.jinja"))
