"""What a report is made of. All text is plain text: it is escaped when the page is written."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from featcal.core.result import Result

_LONGEST_CONFIGURATION = 50_000


@dataclass
class Text:
    text: str


@dataclass
class Heading:
    """A heading inside a section."""

    text: str


@dataclass
class Code:
    text: str


@dataclass
class Plot:
    """A plot with a `name` is also written as NAME.png when a folder for figures is given."""

    figure: Figure
    caption: str
    name: str | None = None


@dataclass
class Table:
    """Sortable. Only the first rows of a long table are shown; `rest` says where all are."""

    frame: pd.DataFrame
    caption: str = ""
    rest: str = "results.csv"


@dataclass
class Details:
    """Blocks that stay folded until the reader opens them."""

    title: str
    blocks: "list[Block]"


Block = Text | Heading | Code | Plot | Table | Details
Sections = dict[str, list[Block]]  # by title


@dataclass
class Page:
    """The first line of `verdict` is the headline. `overview` follows the verdict, untitled."""

    title: str
    verdict: list[str]
    warnings: list[str]
    sections: Sections
    overview: list[Block]


def page_of(
    result: Result,
    title: str,
    sections: Sections,
    settings: Mapping[str, Any],
    overview: Iterable[Block] = (),
    *,
    verdict: list[str] | None = None,
    command: str | None = None,
) -> Page:
    """The frame of every report. A section with nothing to show is left out.

    The `verdict` is by default the summary. The last section says how to repeat the run: with its
    `settings`, or by the `command` that made it.
    """
    filled = {heading: blocks for heading, blocks in sections.items() if blocks}
    filled["To repeat this run"] = _to_repeat(result, settings, command)
    verdict = verdict or result.summary().splitlines()
    return Page(title, verdict, result.warnings, filled, list(overview))


def with_headline(lines: Iterable[str]) -> list[str]:
    """The first sentence gets a line of its own."""
    first, *rest = lines
    headline, stop, more = first.partition(". ")
    return [headline + stop.strip(), *filter(None, [more]), *rest]


def _to_repeat(result: Result, settings: Mapping[str, Any], command: str | None) -> list[Block]:
    rows = [(str(name), _setting(value)) for name, value in settings.items()]
    blocks: list[Block] = [Table(pd.DataFrame(rows, columns=["setting", "value"]))] if rows else []
    if result.config is not None:
        if command:
            again = f"featcal {command} --config-dir RUN --config-name config"
            blocks[:0] = [Text("With RUN as the run's folder:"), Code(again)]
        text = json.dumps(result.config, indent=2, ensure_ascii=False, default=str)
        if len(text) > _LONGEST_CONFIGURATION:
            text = f"{text[:_LONGEST_CONFIGURATION]}\n… (the rest is in config.yaml)"
        blocks.append(Details("The command's full configuration (config.yaml)", [Code(text)]))
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    return [*blocks, Text(f"Versions: {versions}.")]


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name}={_setting(item)}" for name, item in value.items()) or "none"
    return "none" if value is None else str(value)
