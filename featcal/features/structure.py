"""What a run is: a vector, series, an image, a set or a graph. The observed data have no say.

A guess rests on pairs of simulated runs, each pair from one point. Their difference has no mean
pattern left, so any likeness between its neighbouring cells is dependence in the noise.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import chi2, norm

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError, unknown_name
from featcal.core.runs import ANY, Runs, Schema, UnevenRuns
from featcal.core.runs.matrices import matrix_of
from featcal.core.runs.schema import KEYED_FORMS
from featcal.features.choice import SHORTEST_SUMMARISED, follows_a_curve, may_be_a_curve
from featcal.features.folding import find_fold, flat_length, may_be_folded
from featcal.features.handmade.descriptors import MOST_NODES, Set
from featcal.features.part import Part, output_names

STRUCTURES = ("vector", "series", "image", "set", "graph")
Structure: TypeAlias = str | Mapping[str, str] | None
"""One of "vector", "series", "image", "set" and "graph", or a dict of these by output."""

FEWEST_VALUES = 65  # fewer are read one by one
_SHORTEST_SIDE = 12  # of an image that is guessed
_ROWS_A_COLUMN = 4  # from which a matrix of independent cells is a set, and not an image
_ALIKE = 0.3  # of the stronger axis's dependence, which the other has in an image
_LAGS = (1, 2, 3)
_BY_CHANCE = 1e-3


class Shaped(NamedTuple):
    """The named `outputs` (or all) have this `kind` of structure, once they are `turned`.

    A set with `columns` is a second reading of a flat vector, which is folded into so many.
    A flat vector `is_exchangeable` if the order of its values seems to say nothing.
    """

    kind: str
    outputs: Sequence[str] = ()
    turned: bool = False
    is_curve: bool = False
    interact: bool = False
    is_guessed: bool = False
    columns: int = 0
    is_exchangeable: bool = False


def check_structure(structure: Any) -> None:
    for kind in structure.values() if isinstance(structure, Mapping) else [structure]:
        if kind not in STRUCTURES and structure is not None:
            raise unknown_name("structure", kind, STRUCTURES)


def needs_trial_runs(schema: Schema, structure: Structure) -> bool:
    parts = (Part(schema, outputs).schema for outputs, _ in _groups(schema, structure))
    return structure is not None or any(
        may_be_a_curve(part) or _flat_part(part) or _is_matrix(part) or _is_long(part)
        for part in parts
    )


def longest_series(schema: Schema) -> list[str] | None:
    """The outputs whose steps are learned: those of the greatest length. Empty for all of them."""
    if len(schema.shape) > 2 or not schema.has_series:
        return None
    if len(set(schema.outputs)) == 1:
        return []
    longest = max(schema.outputs, key=lambda shape: math.inf if shape == (ANY,) else sum(shape))
    named = zip(output_names(schema), schema.outputs, strict=False)
    return [*dict.fromkeys(name for name, shape in named if shape == longest)] or None


def find_structure(
    schema: Schema, structure: Structure, trial_pairs: Callable[[], list[Runs]]
) -> list[Shaped]:
    """That which is given, with the rest guessed."""
    pairs = trial_pairs() if needs_trial_runs(schema, structure) else []
    found = []
    for outputs, given in _groups(schema, structure):
        part = Part(schema, outputs)
        kind, turned = _kind(part.schema, given, [*map(part, pairs)], _is_in_dict(schema, outputs))
        own = [*map(part := Part(schema, outputs, turned), pairs)]
        even = (_cells(each) for each in own if _has_shape(each, part.schema))
        is_curve = may_be_a_curve(part.schema) and follows_a_curve(even, part.schema)
        interact = kind == "set" and _interact(Set(part.schema), own)
        shaped = Shaped(kind, outputs, turned, is_curve, interact, given is None)
        found += _with_fold(shaped, part.schema, own) if given is None else [shaped]
    return found


def _flat_part(schema: Schema) -> Part | None:
    """The longest output, if it may be a table that was flattened."""
    part = Part(schema, longest_series(schema) or ())
    return part if may_be_folded(part.schema) else None


def _with_fold(shaped: Shaped, schema: Schema, pairs: list[Runs]) -> list[Shaped]:
    """That reading, and a second one as a set if a flat vector's rows are exchangeable."""
    if not (flat := _flat_part(schema)):
        return [shaped]
    even = [_cells(each) for each in map(flat, pairs) if _has_shape(each, flat.schema)]
    if len(even) < 2 or not (fold := find_fold(np.array(even))):
        return [shaped]
    shaped = shaped._replace(is_exchangeable=fold.columns == len(schema.outputs) == 1)
    # The summaries of a longer run already ignore the order of a single column.
    if fold.columns == 1 and flat_length(flat.schema) >= SHORTEST_SUMMARISED:
        return [shaped]
    outputs = flat.outputs or shaped.outputs
    rows = Shaped("set", outputs, fold.interleaved, is_guessed=True, columns=fold.columns)
    return [shaped._replace(kind="vector"), rows]


def _groups(schema: Schema, structure: Structure) -> list[tuple[list[str], str | None]]:
    """Outputs that are read together, with their given structure. A matrix is read alone."""
    names = list(dict.fromkeys(output_names(schema)))
    matrices = [name for name in names if _is_in_dict(schema, [name])]
    if isinstance(structure, str) or (structure is None and not matrices):
        return [(matrices if matrices == names and len(names) == 1 else [], structure)]
    given = {str(name): kind for name, kind in (structure or {}).items()}
    Part(schema, [*given])  # for its misspellings
    groups: dict[tuple[str, str | None], list[str]] = {}
    for name in names:
        groups.setdefault((name * (name in matrices), given.get(name)), []).append(name)
    return [(outputs, kind) for (_, kind), outputs in groups.items()] or [([], None)]


def _is_in_dict(schema: Schema, outputs: Sequence[str]) -> bool:
    """Whether they are one matrix among named outputs, which is kept as its columns."""
    own = [n for n, name in zip(schema.names, output_names(schema), strict=True) if name in outputs]
    return schema.form in KEYED_FORMS and len(outputs) == 1 and matrix_of(own[0])[0] != own[0]


def _is_matrix(schema: Schema) -> bool:
    is_alike = len(schema.outputs) > 1 and len(set(schema.outputs)) == 1 and schema.has_series
    is_large = schema.varies or schema.lengths.sum() >= FEWEST_VALUES
    return len(schema.shape) == 3 or (is_alike and is_large)


def _is_long(schema: Schema) -> bool:
    is_long = schema.varies or schema.lengths.max() >= FEWEST_VALUES
    return is_long and longest_series(schema) is not None


def _has_shape(runs: Runs, schema: Schema) -> bool:
    return not isinstance(runs, UnevenRuns) or bool((runs.lengths == schema.lengths).all())


def _cells(pair: Runs) -> FloatArray:
    outputs = pair.values if isinstance(pair, UnevenRuns) else [pair]
    return np.hstack([each.reshape(2, -1) for each in outputs])


def _kind(
    schema: Schema, given: str | None, pairs: list[Runs], is_in_dict: bool
) -> tuple[str, bool]:
    """And whether the axes must be swapped, to put steps or a set's rows last."""
    is_free = len(schema.shape) == 2 and not schema.uneven and (is_in_dict or not schema.titles)
    if given == "set":
        return given, is_free and not (is_in_dict or schema.time_first or schema.form == "frame")
    if given not in (None, "series"):
        return str(given), False
    if given and not schema.has_series:
        raise InputError(
            f"The structure 'series' does not suit these runs: each is {schema.describe()}."
        )
    if len(schema.shape) == 3 or any(matrix_of(name)[1] is not None for name in schema.names):
        return given or "image", False
    if not given and not _is_matrix(schema) and _is_long(schema):
        part = Part(schema, longest_series(schema) or ())
        runs = [[*map(np.atleast_2d, Set(part.schema).each_run(part(pair)))] for pair in pairs]
        return "series" if _dependence(runs) else "vector", False
    if not (_is_matrix(schema) and pairs):
        return given or "vector", False

    runs = [[*Set(schema).each_run(pair)] for pair in pairs]
    along = _dependence(runs)
    across = _dependence([[run.T for run in pair] for pair in runs]) if is_free else 0.0
    if not given and is_free:
        short, long = sorted(schema.shape)
        if short == long <= MOST_NODES and all(_is_graph(run) for pair in runs for run in pair):
            return "graph", False
        is_alike = min(along, across) > _ALIKE * max(along, across)
        is_plain = not (along or across) and long < _ROWS_A_COLUMN * short
        if short >= _SHORTEST_SIDE and (is_alike or is_plain):
            return "image", schema.shape[0] > schema.shape[1]  # so that its transpose is the same
    if given or along or across:
        return "series", across > 2 * along
    is_timed = bool(schema.counters or schema.clocks) or follows_a_curve(*_as_curves(runs))
    if is_timed:
        return "vector", False
    return "set", is_free and schema.shape[0] > schema.shape[1]


def _as_curves(pairs: list[list[FloatArray]]) -> tuple[list[FloatArray], Schema]:
    """Along the longer axis, each pair cut to the length of the shortest that is of some use."""
    pairs = [[run.T if len(run) > run.shape[1] >= 1 else run for run in pair] for pair in pairs]
    width = len(pairs[0][0])
    pairs = [pair for pair in pairs if all(len(run) == width for run in pair)]
    length = int(np.median([min(run.shape[1] for run in pair) for pair in pairs] or [0]))
    cut = [[run[:, :length] for run in pair] for pair in pairs]
    even = [np.reshape(p, (2, -1)) for p in cut if all(run.shape[1] == length for run in p)]
    return even * (length > 1), Schema((width, max(length, 1)))


def _is_graph(matrix: FloatArray) -> bool:
    has_no_loops = np.ptp(matrix.diagonal()) == 0
    is_directed = np.isin(matrix, (0, 1)).all() and not matrix.diagonal().any()
    return bool((has_no_loops and np.allclose(matrix, matrix.T)) or is_directed)


def _dependence(pairs: list[list[FloatArray]]) -> float:
    """How much more alike near cells are than far ones along the last axis; 0 if it may be chance.

    It compares the signs of a pair's difference, in the values, in what they do not share along
    the other axis, and in their sizes. Without dependence, a product of signs is a coin toss.
    """
    gaps, scores = [], []
    for first, second in pairs:
        if (length := min(first.shape[1], second.shape[1])) <= 2 * max(_LAGS):
            continue
        both = np.stack([first[:, :length], second[:, :length]])
        sizes = np.abs(both - np.median(both, axis=(0, 2), keepdims=True))
        values = both[0] - both[1]
        signs = np.sign([values, values - values.mean(axis=0), sizes[0] - sizes[1]])
        products = [signs[..., lag:] * signs[..., :-lag] for lag in (*_LAGS, length // 2)]
        # Summed across the other axis first, along which the cells may well depend on each other.
        shares = [each.mean(axis=1) / each.shape[-1] for each in products]
        means, errors = (np.array([(each**k).sum(axis=1) for each in shares]) for k in (1, 2))
        errors += 1e-12
        near = means[:-1] - means[-1]
        # The lags share their far one, so their mean is scored, and then a contrast between them.
        common = near.mean(axis=0) / np.sqrt(errors[:-1].mean(axis=0) / len(_LAGS) + errors[-1])
        gaps.append(near**2 - errors[:-1] - errors[-1])
        scores.append([common, (means[0] - means[1]) / np.sqrt(errors[0] + errors[1])])
    if not gaps:
        return 0.0
    found = np.array(scores)
    # The three are not independent, so each is judged apart.
    squares = chi2.sf((found**2).sum(axis=(0, 1)), 2 * len(found))
    sums = 2 * norm.sf(np.abs(found[:, 0].sum(axis=0)) / len(found) ** 0.5)
    size = max(np.mean(gaps, axis=0).max(), 1e-12) ** 0.5
    return float(size) * bool(6 * min(*squares, *sums) < _BY_CHANCE)


def _interact(sets: Set, pairs: list[Runs]) -> bool:
    """Whether rows lie nearer to, or further from, those of their own run than another run's."""
    scores = []
    for pair in pairs:
        first, second = (run.reshape(len(sets.schema.outputs), -1).T for run in sets.each_run(pair))
        if (count := min(len(first), len(second))) >= 8:
            first, second = first[:count], second[:count]
            own = KDTree(first).query(first, [2])[0][:, 0]
            signs = np.sign(own - KDTree(second[1:]).query(first)[0])
            scores.append(signs.mean() * count**0.5 / 2)  # two points may be each other's nearest
    return bool(scores) and bool(chi2.sf(np.sum(np.square(scores)), len(scores)) < _BY_CHANCE)
