"""The commands that ask more of a stored result, and make no run."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import featcal
from featcal.cli.terminal import print_table, say
from featcal.core.errors import InputError, unknown_name
from featcal.core.storage import write_csv

_DISTRIBUTION = re.compile(r"\s*([^=]+?)\s*=\s*(\w+)\(([^()]*)\)\s*")


def report(arguments: Sequence[str]) -> None:
    parser = _parser(
        "report",
        "Rebuild a run's report from its stored results.",
        "RUN, or RUN/alpha-ALPHA with --alpha",
    )
    parser.add_argument("--alpha", type=float, help="judge a calibration at another alpha")
    options = parser.parse_args(arguments)

    result, folder = featcal.load_result(options.run), options.output_dir or options.run
    if options.alpha is not None:
        if not hasattr(result, "with_alpha"):
            raise InputError(f"--alpha applies to eligibility sets, not to {result.kind} results.")
        result = result.with_alpha(options.alpha)
        folder = options.output_dir or options.run / f"alpha-{options.alpha:g}"
        if folder.resolve() == options.run.resolve():
            raise InputError("With --alpha, --output-dir must not be the run's own folder.")
    if folder != options.run:
        result.save(folder)
    say(result.summary())
    say(f"Report: {result.write_report(folder)}")


def intervals(arguments: Sequence[str]) -> None:
    parser = _parser("intervals", "Show the intervals and any outliers, and write them as CSV.")
    parser.add_argument("--robust", action="store_true", help="allow for a wrong model")
    options = parser.parse_args(arguments)
    result = _loaded(options.run, "outliers", "intervals")

    table = result.intervals(robust=options.robust).reset_index()
    print_table(table.assign(values=table["values"].map(", ".join)))
    _write(table, options, "robust_" * options.robust + "intervals.csv", "Intervals")
    if len(outliers := result.outliers()):
        print_table(outliers)
        _write(outliers, options, "outliers.csv", "Outliers")


def posterior(arguments: Sequence[str]) -> None:
    parser = _parser("posterior", "Write approximate posterior draws to posterior.csv.")
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--seed", type=int, help="by default the run's own")
    parser.add_argument(
        "--prior", nargs="+", action="extend", default=[], metavar="NAME=FAMILY(NUMBERS)",
        help="scipy's distributions, such as 'rate=norm(1,0.2)'; by default uniform in the space",
    )  # fmt: skip
    options = parser.parse_args(arguments)
    prior = dict(map(_distribution, options.prior))
    draws = _loaded(options.run, "posterior").posterior(options.draws, prior, seed=options.seed)
    size = draws.attrs["effective_size"]
    _write(draws, options, "posterior.csv", f"Approximate draws, worth {size:,} independent ones")


def directions(arguments: Sequence[str]) -> None:
    parser = _parser("directions", "Show what a set pins down, and write it to two CSV files.")
    options = parser.parse_args(arguments)
    result = _loaded(options.run, "directions")

    table = result.directions()
    say("From the best pinned to the flattest, with the set's spread as a share of the box's:")
    say("\n".join(f"  {spread:<8.2g} {text}" for text, spread in table.iloc[:, :2].to_numpy()))
    for name, own in (("Directions", table), ("Correlations", result.correlations())):
        _write(own.reset_index(names=""), options, f"{name.lower()}.csv", name)


def _parser(command: str, description: str, output_dir: str = "RUN") -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"featcal {command}", description=description)
    parser.add_argument("run", type=Path, help="the run's folder")
    parser.add_argument("--output-dir", type=Path, help=f"by default {output_dir}")
    return parser


def _loaded(folder: Path, method: str, what: str = "") -> Any:
    if not hasattr(result := featcal.load_result(folder), method):
        raise InputError(f"{folder} holds a {result.kind} result, which has no {what or method}.")
    return result


def _distribution(text: str) -> tuple[str, Any]:
    from scipy import stats

    if not (found := _DISTRIBUTION.fullmatch(text)):
        raise InputError(f"Write a prior as 'rate=norm(1,0.2)', not {text!r}.")
    name, family, numbers = found.groups()
    kinds = stats.rv_continuous | stats.rv_discrete
    known = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    if family not in known:
        raise unknown_name("distribution", family, known)
    try:
        return name, known[family](*(float(each) for each in numbers.split(",") if each.strip()))
    except (TypeError, ValueError):
        shapes = [*filter(None, [known[family].shapes]), "loc"]
        shapes += ["scale"] * isinstance(known[family], stats.rv_continuous)
        raise InputError(f"In {text!r}, {family} takes the numbers {', '.join(shapes)}.") from None


def _write(table: Any, options: argparse.Namespace, name: str, title: str) -> None:
    write_csv(path := (options.output_dir or options.run) / name, table)
    say(f"{title}: {path}")
