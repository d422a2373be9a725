"""How `infer` reads a run: the choice of features, and the training of any encoders among them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from featcal.calibration.data.gaps import ever_missing
from featcal.calibration.data.past import PastRuns
from featcal.calibration.learning.scatter import BoxRuns, describe
from featcal.calibration.learning.sources import example_candidates, training_source
from featcal.core.checks import FloatArray, check_count
from featcal.core.errors import InputError, SimulatorError
from featcal.core.runs import Runs, Schema
from featcal.core.streams import key_of, stream
from featcal.execution import Failure
from featcal.execution.journal import Journal
from featcal.execution.run import Run
from featcal.features.choice import TRIAL_PAIRS, choose_inputs
from featcal.features.encoder_fitting import FEWEST_RUNS, descriptors_of, most_runs
from featcal.features.folding import flat_length
from featcal.features.handmade.descriptors import MANY_CHANNELS
from featcal.features.handmade.summaries import stray_zeros
from featcal.features.part import PART_OPTIONS, Part
from featcal.features.protocol import Scatter, ScatteredRuns, TrainingSource
from featcal.features.resolve import plan_inputs
from featcal.features.resolved import ResolvedExtractor
from featcal.features.settings import ENCODERS
from featcal.features.structure import (
    FEWEST_VALUES,
    Shaped,
    Structure,
    check_structure,
    find_structure,
    longest_series,
    needs_trial_runs,
)
from featcal.simulators.protocol import Simulator, conditions_of, simulate
from featcal.space.space import Space

_SHARE = 0.4  # of the runs, at most, for encoders
_WELL_TRAINED = 1000  # runs: a density from fewer keeps `dynamics` beside it
_CHECKS = 224  # set aside for a stored encoder's digest, and a check of the workers
_WORDS = {"series": "a series", "image": "an image", "set": "a set of rows", "graph": "a graph"}
_NOT_USED = ", did no better than the summaries, and is not used."
_READ = {name: f"the {name}'s summaries" for name in _WORDS} | {"series": "one step at a time"}


@dataclass(frozen=True)
class Wishes:
    """The user's `structure`, `embedding` and options of the `network`.

    Encoders take a share of the `budget`, and leave the `least`. If it `must_test`, the budget may
    be cut to fit, so only those encoders are trained that were asked for.
    """

    structure: Structure
    embedding: Any
    network: dict[str, Any]
    budget: int | None
    least: int
    must_test: bool

    def __post_init__(self) -> None:
        check_structure(self.structure)

    @property
    def spare(self) -> float:
        """The new runs for encoders."""
        if self.budget is None:
            return math.inf
        is_tight = self.must_test and self.structure is None and self.embedding is None
        return max(min(_SHARE * self.budget, self.budget - self.least - _CHECKS), 0) * (
            not is_tight
        )


@dataclass(frozen=True)
class Inputs:
    """`make()` trains or finds the features of `spec`. That and the choice take so many `runs`.

    `past` are the past runs that no encoder has seen.
    """

    spec: Any
    make: Callable[[], ResolvedExtractor]
    runs: int = 0
    past: PastRuns | None = None
    shapes: tuple[Shaped, ...] = ()

    def in_words(self, inputs: ResolvedExtractor, runs: FloatArray, observed: FloatArray) -> str:
        """`runs` and `observed` are those `inputs` of simulated runs and of the data."""
        labels = inputs.label.split("+")
        found = [
            f"with {', '.join(each.outputs)} " * bool(each.outputs)
            + f"as {_WORDS[each.kind]}"
            + f" of {each.columns} value{'s' * (each.columns > 1)} each" * bool(each.columns)
            + " that interact" * each.interact
            + " (a guess, which `structure=` overrules)" * each.is_guessed
            for each in self.shapes
            if each.kind in labels
        ]
        turned = ", with its first axis as time" * any(
            each.turned and each.kind == "series" for each in self.shapes
        )
        names = dict.fromkeys(inputs.label.replace("none", "its values").split("+"))
        names = {_READ.get(name, name): 0 for name in names}
        line = f"A run was read {'; '.join(found) or f'as {inputs.schema.describe()}'}{turned}"
        line += f", through {' + '.join(names)}."
        for model in inputs.encoder_models:
            network = "Your embedding" if model.kind == "embedding" else f"The {model.kind} network"
            line += f" {network} was trained on {model.provenance['runs']:,} runs"
            line += "." if model.has_network else _NOT_USED
        if stray_zeros(inputs.feature_names, runs, observed).any():
            line += " The data's few exact zeros or ties, which runs lack, are taken for rounding."
        return line


def plan_reading(
    wishes: Wishes,
    schema: Schema,
    space: Space,
    simulator: Simulator | None,
    past: PastRuns | None,
    source: TrainingSource | None,
    run: Run,
    journal: Journal | None,
) -> Inputs:
    """Whatever is wrong with the wishes is said now, before any training."""
    own, structure = wishes.network.get("inputs"), wishes.structure
    shapes, runs = [], 0
    if own is None or structure is not None:
        pairs = partial(_trial_pairs, simulator, past, space, schema, run)
        shapes = _remembered(journal, structure, partial(find_structure, schema, structure, pairs))
        runs = 2 * TRIAL_PAIRS * bool(simulator and needs_trial_runs(schema, structure))
    # Values come first, where a regression looks for them.
    shapes.sort(key=lambda each: not each.is_curve)
    gaps = ever_missing(
        schema, past.conditions if past and not simulator else conditions_of(simulator)
    )
    encoders = [_encoder(each, schema, gaps) for each in shapes]
    # The user's network takes the place of ours, and of their runs.
    theirs = [{"name": "embedding", "module": wishes.embedding}] * (wishes.embedding is not None)
    trained = theirs or [
        encoder
        for each, encoder in zip(shapes, encoders, strict=True)
        if encoder and not _is_small_fold(each, schema)
    ]
    n_past, count = _share_out(trained, wishes, schema, len(past or ()), bool(simulator))
    specs = [] if own is None else [own]
    for each, encoder in zip(shapes, encoders, strict=True):
        is_used = bool(encoder) and (each.kind != "series" or encoder["runs"] > 0)
        specs += _plain(each, schema, encoder if is_used else {}) * (own is None)
        specs += [encoder] * is_used
    specs += theirs
    spec = specs[0] if len(specs) == 1 and wishes.embedding is None else specs

    order = stream(0, "past runs").permutation(len(past or ()))
    new = BoxRuns(simulator, space, run, journal, "encoder")
    draw = partial(_draw, new, past and past.picked(order[:n_past]))
    scatter = Scatter(draw, space.levels, describe(space.dimensions), True)
    source = source or _past_source(past, space, schema)
    folder, source = run.models_dir, replace(source, scatter=lambda: scatter)
    if folder is None and journal:  # whose witnesses have shown that the simulator is the same
        folder, source = journal.folder, replace(source, digest=None)
    make = plan_inputs(spec, schema, source, folder, run.progress)
    past = past.picked(np.sort(order[n_past:])) if past and n_past else past
    runs += count + _CHECKS * bool(count)
    return Inputs(spec, partial(_then_forget, new, make), runs, past, tuple(shapes))


def untrained_inputs(schema: Schema, shapes: Sequence[Shaped], more: Any) -> ResolvedExtractor:
    """What `infer` reads of such runs where it trains no encoder, and any `more` features."""
    specs = [] if more is None else [more]
    for each in shapes or [Shaped("image" if len(schema.shape) > 2 else "vector", is_guessed=True)]:
        encoder = _encoder(each, schema, []) if each.kind != "series" else {}
        specs += _plain(each, schema, encoder) + [encoder] * bool(encoder)
    return plan_inputs(specs, schema, None, None, False)()


def _past_source(past: PastRuns | None, space: Space, schema: Schema) -> TrainingSource:
    """With no simulator, a stored encoder is found by the runs themselves."""
    nothing: Any = None
    source = training_source(nothing, space, shape=schema.shape, past=past)
    return replace(source, digest=None, schema=schema)


def _of_part(outputs: Sequence[str], shaped: Shaped) -> dict[str, Any]:
    values = [*outputs], shaped.turned, shaped.columns
    return {key: value for key, value in zip(PART_OPTIONS, values, strict=True) if value}


def _encoder(shaped: Shaped, schema: Schema, gaps: list[int]) -> dict[str, Any]:
    """Its options, with no runs yet. Empty if that structure has none."""
    outputs, options = shaped.outputs, dict[str, Any]()
    if shaped.kind == "series":
        if (longest := longest_series(Part(schema, outputs, shaped.turned).schema)) is None:
            return {}
        outputs = longest or outputs
        if gaps:
            is_gap = np.isin(range(math.prod(schema.shape)), gaps).reshape(1, *schema.shape)
            own = np.asarray(Part(schema, outputs, shaped.turned)(is_gap.astype(float)))
            options["gaps"] = np.argwhere(np.atleast_2d(own[0])).tolist()
    elif shaped.kind == "set":
        options["interact"] = shaped.interact
    spec = {"name": shaped.kind, "runs": 0, **options, **_of_part(outputs, shaped)}
    return spec if shaped.kind in ENCODERS else {}


def _is_small_fold(shaped: Shaped, schema: Schema) -> bool:
    """Its values are read beside its summaries, and a network on each row would add nothing."""
    return bool(shaped.columns) and flat_length(Part(schema, shaped.outputs).schema) < FEWEST_VALUES


def _plain(shaped: Shaped, schema: Schema, encoder: dict[str, Any]) -> list[Any]:
    """What needs no training: a plain name where that says all, since a network is found by it."""
    if shaped.columns:  # the vector's own reading has the rest
        return []
    own = Part(schema, shaped.outputs, shaped.turned).schema
    plain = choose_inputs(own, shaped.is_curve)
    if shaped.kind == "vector" and not shaped.is_guessed and not own.varies:
        plain = "none"
    elif shaped.kind == "vector" and shaped.is_exchangeable:
        plain = plain.removesuffix("+dynamics")
    elif shaped.kind == "series" and encoder:
        # Each of many channels' summaries is mostly noise, and the encoder has them pooled.
        is_pooled = len(own.outputs) > MANY_CHANNELS and len(set(own.outputs)) == 1
        is_trusted = is_pooled or encoder["runs"] >= _WELL_TRAINED
        dropped = {"dynamics" * is_trusted, "summaries" * is_pooled}
        plain = "+".join(name for name in plain.split("+") if name not in dropped)
    elif encoder:
        # Steps that depend on each other only weakly may be taken for a set's rows.
        has_values = shaped.is_curve or int(own.lengths.sum()) < FEWEST_VALUES
        is_doubtful = shaped.kind == "set" and shaped.is_guessed
        plain = "summaries" if is_doubtful else "none" * (has_values and shaped.kind == "image")
    part = _of_part(shaped.outputs, shaped)
    return [{"name": plain, **part} if part else plain] * bool(plain)


def _share_out(
    encoders: list[Any], wishes: Wishes, schema: Schema, n_past: int, can_simulate: bool
) -> tuple[int, int]:
    """Gives each encoder its runs. Returns the past runs that all share, and the new ones made."""
    n_past, made, used = round(_SHARE * n_past), 0, 0
    for spec in encoders:
        part = Part(schema, **{key: spec[key] for key in spec.keys() & PART_OPTIONS})
        most = most_runs(descriptors_of(spec["name"], part.schema, spec))
        spare = wishes.spare / len(encoders) if can_simulate else 0
        if spec["name"] == "series":  # each of its runs gives many examples
            most = min(most, max(int(min(n_past + spare, 2 * most)) // 2, FEWEST_RUNS))
        count = int(min(n_past + spare, most))
        if spec["name"] == "embedding" and count < FEWEST_RUNS <= most:
            raise InputError(
                f"The budget leaves only {count:,} runs to train the embedding, which needs at "
                f"least {FEWEST_RUNS}. {wishes.least + _CHECKS + FEWEST_RUNS:,} would do."
            )
        if count >= FEWEST_RUNS or spec["name"] == "embedding":
            seed = check_count(wishes.network.get("seed") or 0, "extractor.seed", 0)
            hardware = {k: wishes.network.get(k) for k in ("trainer", "threads")}
            spec |= {"runs": max(count, 16), "seed": seed} | {
                k: v for k, v in hardware.items() if v
            }
            made, used = made + max(count - n_past, 0), max(used, min(count, n_past))
    return used, made


def _remembered(
    journal: Journal | None, structure: Structure, find: Callable[[], list[Shaped]]
) -> list[Shaped]:
    question = {"structure": repr(structure)}
    if journal and (entry := journal.entries.get(key_of(question))):
        return [Shaped(*each) for each in entry.value]
    shapes = find()
    if journal:
        journal.add(question, "", [list(each) for each in shapes])
    return shapes


def _trial_pairs(
    simulator: Simulator | None, past: PastRuns | None, space: Space, schema: Schema, run: Run
) -> list[Runs]:
    if simulator is None:
        assert past is not None
        return past.nearest_pairs(TRIAL_PAIRS)
    points = list(enumerate(example_candidates(space, TRIAL_PAIRS).records))
    pairs = run.collect(partial(_pair_at, simulator, schema), points)
    return [each for each in pairs if not isinstance(each, Failure)]


def _pair_at(simulator: Simulator, schema: Schema, task: tuple[int, Any]) -> Runs:
    """The job's seed is not used, since a stored network serves every seed."""
    return simulate(simulator, task[1], 2, stream(0, "trial pair", task[0]), schema.shape).copy()


def _draw(
    new: BoxRuns, past: PastRuns | None, count: int, seed: int, inputs: ResolvedExtractor
) -> ScatteredRuns:
    """An encoder's runs: `past` ones, and then `new` ones."""
    past = past.picked(np.arange(len(past))[:count]) if past else None
    if new.simulator is None or (count := count - len(past or ())) <= 0:
        assert past is not None
        return past.reduced(inputs)
    found, reason = new.draw(count, seed, "encoder", inputs)
    if not (len(found.points) or past):
        raise SimulatorError(f"No training run could be simulated: {reason}")
    return found.joined(past.reduced(inputs)) if past else found


def _then_forget(new: BoxRuns, make: Callable[[], ResolvedExtractor]) -> ResolvedExtractor:
    inputs = make()
    new.forget()
    return inputs
