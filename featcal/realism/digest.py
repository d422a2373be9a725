"""Per-run facts boiled down to a table and a few sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from featcal.realism.facts import FACT_NAMES, POOLED_FACTS, Facts


def column_means(values: np.ndarray) -> np.ndarray:
    """Each column's mean over the runs that define it, or NaN."""
    return pd.DataFrame(values, dtype=float).mean().to_numpy()


def fact_table(facts: Facts) -> pd.DataFrame:
    """A row for each measure. The standard error takes the runs to be independent."""
    rows = []
    for name, measure, values in _measures(facts):
        defined = pd.Series(values, dtype=float).dropna()
        rows.append(
            (
                FACT_NAMES[name],
                measure,
                defined.mean(),
                defined.sem(),
                defined.median(),
                len(defined),
            )
        )
    return pd.DataFrame(
        rows, columns=["fact", "measure", "mean", "standard_error", "median", "runs"]
    )


def findings(facts: Facts) -> list[str]:
    duration, scales = facts.settings.duration, facts.scales
    mean = {
        name: [_number(value) for value in column_means(values)]
        for name, values in facts.values.items()
        if name not in POOLED_FACTS
    }
    kurtosis = ", ".join(
        f"{value} over {duration(steps)}"
        for value, steps in zip(mean["kurtosis"], scales.kurtosis_steps, strict=True)
    )
    coarse, fine = duration(scales.return_steps), duration(scales.clustering_steps)
    tail_index = _number(pd.Series(facts.values["tail_index"][:, 0]).dropna().median())
    lines = [
        f"Tails: excess kurtosis is {kurtosis} (0 for normal returns). "
        f"The {'median ' * (len(facts) > 1)}tail index over {fine} is {tail_index} "
        "(lower is heavier).",
        f"Autocorrelation of returns over {coarse}: {_ends(mean['autocorrelation'])}.",
        f"Volatility clustering, the autocorrelation of squared returns over {fine}: "
        f"{_ends(mean['volatility_clustering'])}.",
        f"The {facts.describe('return_volatility_correlation')} is "
        f"{mean['return_volatility_correlation'][0]}.",
    ]
    if "spread" in facts.values:
        lines.append(
            f"The mean spread is {_number(column_means(facts.values['spread'].ravel())[0])}."
        )
    return lines


def _measures(facts: Facts) -> Iterator[tuple[str, str, np.ndarray]]:
    duration, scales, values = facts.settings.duration, facts.scales, facts.values
    coarse, fine = duration(scales.return_steps), duration(scales.clustering_steps)
    returns = values["return_distribution"].astype(float)
    yield "return_distribution", f"standard deviation, {coarse}", returns.std(axis=1)
    yield "return_distribution", f"share of zero returns, {coarse}", (returns == 0).mean(axis=1)
    for steps, column in zip(scales.kurtosis_steps, values["kurtosis"].T, strict=True):
        yield "kurtosis", f"excess, {duration(steps)}", column
    yield "tail_index", f"Hill, {fine}", values["tail_index"][:, 0]
    for lag in sorted({1, scales.autocorrelation_lag}):
        yield "autocorrelation", f"{coarse}, lag {lag}", values["autocorrelation"][:, lag - 1]
    for lag, column in enumerate(values["volatility_clustering"].T, start=1):
        yield "volatility_clustering", f"{fine}, lag {lag}", column
    name = "return_volatility_correlation"
    yield name, f"{fine}, lag 1", values[name][:, 0]
    if "spread" in values:
        yield "spread", "mean", column_means(values["spread"].T)


def _ends(by_lag: list[str]) -> str:
    last = f" and {by_lag[-1]} at lag {len(by_lag)}" if len(by_lag) > 1 else ""
    return f"{by_lag[0]} at lag 1{last}"


def _number(value: float) -> str:
    return "undefined" if np.isnan(value) else f"{value:.3g}"
