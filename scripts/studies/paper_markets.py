"""Section 5 of Bai et al., "Calibrating Over-Parametrized Simulation Models", on our market.

features: sections 5.1.1 and 5.2.  parameters: 5.1.2.  ablation: 5.1.3.
Each run is simulated once and goes through every network. Thresholds are the paper's.
"""

import argparse
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from presentation import Row, rate_with_error, run_parts, save
from scipy.stats import mannwhitneyu, spearmanr

import featcal
from featcal.aggregators import Comparison, make_aggregator
from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.execution import Failure, make_executor
from featcal.features.store import load_model
from featcal.realism import Facts, RealismSettings, compare_facts, measure_facts
from featcal.report import style
from featcal.simulators import PAPER_CONFIGURATIONS, Market

ALPHA = 0.05
KINDS = ("autoencoder", "gan", "wgan")
AGGREGATORS = {"SKS": "sks:two_sample", "SSMD": "ssmd:normal", "ESMD": "esmd:chi_square"}
PAPER_FACTS = ("return_distribution", "autocorrelation", "volatility_clustering")
TRUTH = dict(PAPER_CONFIGURATIONS[0])
# What two cores allow: 200 batches, with a learning rate raised to make up for so few.
SHORT_TRAINING = {"runs": 5000, "batch_size": 100, "epochs": 4, "learning_rate": 5e-4}
TINY_TRAINING = {"runs": 16, "batch_size": 8, "epochs": 1}
# The paper names the parameters of its five cases, but not their candidates.
RANGES = {
    "num_value": (50, 200, "int"),
    "num_noise": (500, 2000, "int"),
    "r_bar": (90_000, 110_000, "int"),
    "kappa": (1.67e-13, 1.67e-11, "log"),
    "lambda_a": (1e-14, 1e-12, "log"),
}
CASES = (
    ("num_value",),
    ("kappa", "lambda_a"),
    ("num_value", "kappa", "lambda_a"),
    ("num_value", "r_bar", "kappa", "lambda_a"),
    tuple(RANGES),
)
BATCH = 1000

Features = dict[str, FloatArray]


class Networks:
    """Trained networks by label, and the features that they give for simulated runs."""

    def __init__(self, options: argparse.Namespace, market: Market, candidates: Any) -> None:
        self._options, self._market, self._candidates = options, market, candidates
        self._models: dict[str, Any] = {}

    def add(self, label: str, kind: str, **settings: Any) -> None:
        if settings.get("preset") == "paper":
            settings = SHORT_TRAINING | settings
        spec = {"name": kind, **settings, **(TINY_TRAINING if self._options.quick else {})}
        folder = self._options.output / "models"
        trained = featcal.train(self._market, self._candidates, spec, models_dir=folder)
        self._models[label] = load_model(trained.model_paths[0])

    def features(
        self, params: Mapping[str, Any], purpose: str, start: int, stop: int, facts: bool = False
    ) -> Features:
        """For runs `start` to `stop`. With `facts`, the stylized facts' arrays come too."""

        def batch(first: int) -> Features:
            rng = stream(0, purpose, params, first)
            runs = self._market(params, min(BATCH, stop - first), rng)
            found = {}
            for label, model in self._models.items():
                found[label], output = np.hsplit(model(runs), [model.n_features])
                if output.size:
                    found[f"{label} output"] = output
            measured = measure_facts(runs, RealismSettings()).values if facts else {}
            return found | {name: measured[name] for name in PAPER_FACTS if facts}

        with make_executor(workers=self._options.workers, threads=True) as pool:
            done = dict(pool.map(batch, range(start, stop, BATCH)))
        blocks = [done[index] for index in sorted(done)]
        for block in blocks:
            if isinstance(block, Failure):
                raise featcal.SimulatorError(block.reason)
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def compared(observed: FloatArray, simulated: FloatArray, aggregator: str = "SKS") -> Comparison:
    return featcal.compare(observed, simulated, AGGREGATORS[aggregator], ALPHA)


def members(flags: Sequence[bool]) -> str:
    return ", ".join(str(number) for number, kept in enumerate(flags, 1) if kept) or "none"


def features(options: argparse.Namespace) -> Iterator[Row]:
    n, markets = (
        (40, PAPER_CONFIGURATIONS[:3]) if options.quick else (100_000, PAPER_CONFIGURATIONS)
    )
    networks = Networks(options, Market(), markets)
    for preset in ("paper",) if options.quick else ("paper", "default"):
        for kind in KINDS:
            networks.add(f"{preset} {kind}", kind, preset=preset)
    observed = networks.features(TRUTH, "truth", 0, n, facts=True)
    observed_facts = pop_facts(observed)
    tests: dict[str, dict[str, list[Comparison]]] = {name: {} for name in observed}
    realism = []
    for params in markets:
        simulated = networks.features(params, "candidate", 0, n, facts=True)
        distances = compare_facts(observed_facts, pop_facts(simulated), stream(0, "realism"))
        realism.append(distances)
        for name in observed:
            for aggregator in AGGREGATORS:
                found = compared(observed[name], simulated[name], aggregator)
                tests[name].setdefault(aggregator, []).append(found)
    unreal = np.array([np.mean([fact.distance for fact in row.values()]) for row in realism])
    for name, by_aggregator in tests.items():
        sets = {key: members([t.eligible for t in found]) for key, found in by_aggregator.items()}
        kept = np.array([found.eligible for found in by_aggregator["SKS"]])
        statistics = [found.statistic for found in by_aggregator["SKS"]]
        pairs = kept.sum() * (~kept).sum()
        area = mannwhitneyu(unreal[~kept], unreal[kept]).statistic / pairs if pairs else math.nan
        rho = spearmanr(statistics, unreal).statistic
        yield {"features": name, **sets, "AUC": f"{area:.2f}", "Spearman": f"{rho:.2f}"}
    for number, row in enumerate(realism, 1):
        facts = {name: f"{fact.distance:.4f} ({fact.noise:.4f})" for name, fact in row.items()}
        yield {"market": number, **facts}
    if not options.quick:
        draw_features(tests, options)


def pop_facts(found: Features) -> Facts:
    values: Any = {name: found.pop(name) for name in PAPER_FACTS}
    settings, count = RealismSettings(), len(values[PAPER_FACTS[0]])
    return Facts(values, np.zeros(count, dtype=np.int64), settings.scales(1799), settings)


def draw_features(tests: dict[str, dict[str, list[Comparison]]], options: Any) -> None:
    figure, axes = style.new_figure(3, 2, (style.WIDTH, 9), sharex=True, sharey="row")
    for column, preset in zip(axes.T, ("paper", "default"), strict=True):
        for panel, aggregator in zip(column, AGGREGATORS, strict=True):
            for name in (name for name in tests if name.startswith(preset)):
                ratios = [t.statistic / t.threshold for t in tests[name][aggregator]]
                panel.plot(range(1, len(ratios) + 1), ratios, ".-", label=name.split(" ", 1)[1])
            panel.axhline(1, color=style.OBSERVED, linestyle="--")
            panel.set(title=f"{aggregator}, {preset} networks", yscale="log", xticks=range(1, 18))
        column[-1].set_xlabel("market")
    figure.supylabel("statistic / threshold (eligible below 1)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    save(figure, options, "figures8to10")


def parameters(options: argparse.Namespace) -> Iterator[Row]:
    sizes, count = ((20, 40), 1) if options.quick else ((2000, 10_000, 30_000, 100_000), 19)
    networks = Networks(options, Market(output="mid"), featcal.Space(RANGES))
    for kind in KINDS[1:2] if options.quick else KINDS:
        networks.add(kind, kind)
    observed = networks.features(TRUTH, "truth", 0, sizes[-1])
    truth_kept, _ = verdicts(networks, observed, TRUTH, sizes)
    for number, names in enumerate(CASES, 1):
        others = featcal.Space({name: RANGES[name] for name in names}).sample(count, number)
        found = [verdicts(networks, observed, TRUTH | p, sizes) for p in others.to_dict("records")]
        row: Row = {"case": number}
        for name in observed:
            size = truth_kept[name] + sum(kept[name] for kept, _ in found)
            row[name] = f"{size} {'T' if truth_kept[name] else 'F'}"
        yield row | {"run in full": 1 + sum(runs == sizes[-1] for _, runs in found)}


def verdicts(
    networks: Networks, observed: Features, params: Mapping[str, Any], sizes: Sequence[int]
) -> tuple[dict[str, bool], int]:
    """The verdicts at the last size. Simulation stops once each feature is so far out that the
    remaining runs would save it with a chance below 1e-6, by the DKW inequality."""
    n, held = sizes[-1], dict.fromkeys(observed, np.empty(0))
    for start, stop in zip((0, *sizes), sizes, strict=False):
        more = networks.features(params, "candidate", start, stop)
        held = {k: np.concatenate([held[k], more[k]]) if start else more[k] for k in held}
        tests = {name: compared(observed[name], held[name]) for name in held}
        margin = math.sqrt(math.log(1e9) / 2) * (stop**-0.5 + n**-0.5)
        rule = make_aggregator(AGGREGATORS["SKS"])
        held = {
            name: runs
            for name, runs in held.items()
            if stop == n
            or tests[name].statistic <= rule.threshold_at(ALPHA, n, n, runs.shape[1]) + margin
        }
        if not held:
            break
    return {name: name in held and tests[name].eligible for name in observed}, stop


def ablation(options: argparse.Namespace) -> Iterator[Row]:
    repeats, n = (2, 20) if options.quick else (500, 100)
    widths, kinds = ((15,), KINDS[:1]) if options.quick else ((15, 29, 57, 113, 225, 450), KINDS)
    networks = Networks(options, Market(), PAPER_CONFIGURATIONS)
    labels = {(kind, width): f"{kind} {width}" for kind in kinds for width in widths}
    for (kind, width), label in labels.items():
        networks.add(label, kind, preset="paper", n_features=width, epochs=1)
    tests: dict[str, list[Comparison]] = {label: [] for label in labels.values()}
    for first in range(0, repeats, 25):
        runs = networks.features(TRUTH, "ablation", 2 * n * first, 2 * n * min(first + 25, repeats))
        for label, found in tests.items():
            found += [
                compared(*pair) for pair in runs[label].reshape(-1, 2, n, runs[label].shape[1])
            ]
    figure, [[error_axes, gap_axes]] = style.new_figure(1, 2)
    for kind in kinds:
        by_width = [tests[labels[kind, width]] for width in widths]
        errors = np.array([[not t.eligible for t in found] for found in by_width])
        gaps = np.array([[t.threshold - t.statistic for t in found] for found in by_width])
        error_axes.plot(widths, errors.mean(axis=1), ".-", label=kind)
        gap_axes.plot(widths, gaps.mean(axis=1), ".-")
        heads = [f"K = {width}" for width in widths]
        rates = map(rate_with_error, errors)
        yield {"": f"{kind}, Type I error", **dict(zip(heads, rates, strict=True))}
        means = [f"{gap.mean():.3f} ± {gap.std(ddof=1) / repeats**0.5:.3f}" for gap in gaps]
        yield {"": f"{kind}, q - SKS", **dict(zip(heads, means, strict=True))}
    error_axes.axhline(ALPHA, color=style.OBSERVED, linestyle="--", label="alpha")
    error_axes.set(xlabel="K", ylabel="Type I error", ylim=(0, None))
    gap_axes.set(xlabel="K", ylabel="mean of q - SKS", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    save(figure, options, "figures12and13")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    run_parts(parser, (features, parameters, ablation), "paper_markets")


if __name__ == "__main__":
    main()
