"""A result's `ends` and `profiles`, which are in the unit cube, as the tables that users read."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from featcal.calibration.sets.ranges import UNINFORMATIVE_WIDTH, touched_ends
from featcal.core.checks import FloatArray
from featcal.diagnostics.sandwich import Sandwich
from featcal.space.limits import BOX, CIRCLE, LIMIT_COLUMNS, SETTLED, UNSETTLED
from featcal.space.space import Space
from featcal.space.spans import crossing, span_between, value_at

END_COLUMNS = ["parameter", "kind", "side", "place", "limit", "level"]
INTERVAL_COLUMNS = ["low", "high", "values", *LIMIT_COLUMNS]


def interval_table(ends: pd.DataFrame, profiles: pd.DataFrame, space: Space) -> pd.DataFrame:
    rows: dict[str, tuple[Any, ...]] = {}
    for name, dimension in space.dimensions.items():
        if dimension.categories:
            own = _rows(ends, name, "listed")
            kept = _rows(profiles, name)["root"].to_numpy() <= own["level"].to_numpy()
            values = [str(value_at(dimension, place)) for place in own["place"][kept]]
            limit = UNSETTLED if (own["limit"] == UNSETTLED).any() else SETTLED
            rows[name] = (np.nan, np.nan, values, limit, limit)
        else:
            own = _rows(ends, name, "interval")
            low, high, *limits = span_between(dimension, own["place"], own["limit"])
            rows[name] = (float(low), float(high), [], *limits)
    return labelled(rows)


def labelled(rows: dict[str, tuple[Any, ...]]) -> pd.DataFrame:
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=INTERVAL_COLUMNS)
    return frame.rename_axis("parameter")


def traced_ranges(tested: pd.DataFrame, ends: pd.DataFrame, space: Space) -> pd.DataFrame:
    """`tested` are the ranges of the eligible points, which lie inside the traced ends."""
    ranges = tested.assign(low_limit=SETTLED, high_limit=SETTLED)
    for name in ranges.index:
        dimension, own = space.dimensions[name], _rows(ends, name, "range")
        if dimension.categories:
            if (_rows(ends, name, "listed range")["limit"] == UNSETTLED).any():
                ranges.loc[name, LIMIT_COLUMNS] = UNSETTLED
            continue
        # A range narrower than the interval would owe that to a chance rejection.
        inner = _rows(ends, name, "interval")
        is_wider = np.array([-1, 1]) * (inner["place"].to_numpy() - own["place"].to_numpy()) > 0
        own = pd.DataFrame([(inner if is_wider[side] else own).iloc[side] for side in (0, 1)])
        held = tested.loc[name, ["low", "high"]].tolist()
        low, high, *limits = span_between(dimension, own["place"], own["limit"], held)
        is_narrow = CIRCLE not in limits and np.ptp(own["place"]) < UNINFORMATIVE_WIDTH
        ranges.loc[name, ["low", "high"]] = float(low), float(high)
        ranges.loc[name, LIMIT_COLUMNS] = limits
        ranges.at[name, "touches_box"] = touched_ends(*(limit == BOX for limit in limits))
        ranges.at[name, "pinned_down"] = bool(is_narrow)
    return ranges


def curve_table(
    ends: pd.DataFrame, profiles: pd.DataFrame, space: Space, alpha: float
) -> pd.DataFrame:
    """Chi-square p-values, with each side stretched so that it crosses alpha at its end."""
    least, curves = math.sqrt(chi2.isf(alpha, 1)), []
    for name, dimension in space.dimensions.items():
        own = _rows(profiles, name)
        places, found = own["place"].to_numpy(), own["root"].to_numpy()
        levels = _rows(ends, name, "listed" if dimension.categories else "interval")["level"]
        if not dimension.categories:
            levels = np.where(places < places[found.argmin()], *levels)
        values = pd.Series([value_at(dimension, place) for place in places], dtype=object)
        p_values = chi2.sf((found * least / np.asarray(levels)) ** 2, 1)
        curves.append(pd.DataFrame({"parameter": name, "value": values, "p_value": p_values}))
    return pd.concat(curves, ignore_index=True)


def ends_at(
    alpha: float, old: float, ends: pd.DataFrame, profiles: pd.DataFrame, space: Space
) -> pd.DataFrame:
    """Read off the profiles at another alpha. No test has been there, so none is settled."""
    rows = []
    for name, kind, side, place, _, level in ends.itertuples(index=False):
        freedom = len(space.names) if kind == "range" else 1
        scale = math.sqrt(chi2.isf(alpha, freedom) / chi2.isf(old, freedom))
        level = scale * max(level, math.sqrt(chi2.isf(old, freedom)))
        if side:
            place = _crossing(profiles, name, side, level)
        rows.append((name, kind, side, place, BOX if place in (0, 1) else UNSETTLED, level))
    return pd.DataFrame(rows, columns=END_COLUMNS)


def robust_ends(
    ends: pd.DataFrame,
    profiles: pd.DataFrame,
    space: Space,
    best: FloatArray,
    sandwich: Sandwich,
    alpha: float,
) -> pd.DataFrame:
    """Each interval's ends, further from the `best` point or up their profile, and shifted."""
    rows, axes = [], np.eye(len(best))
    for name, kind, side, place, limit, level in ends.itertuples(index=False):
        at = space.names.index(name)
        level *= (factor := sandwich.factor(None if space.levels[at] else axes[at], alpha))
        if kind == "interval" and limit in (SETTLED, UNSETTLED):
            places = [place, best[at] + sandwich.shift[at] + factor * (place - best[at])]
            if factor > 1 and space.dimensions[name].is_whole:  # its end may be the best point
                places += [_crossing(profiles, name, side, level)]
            place = np.clip(min(places) if side == "low" else max(places), 0, 1)
            limit = BOX if place in (0, 1) else limit
        rows.append((name, kind, side, place, limit, level))
    return pd.DataFrame(rows, columns=END_COLUMNS)


def unsettled(ends: pd.DataFrame) -> pd.DataFrame:
    return ends.assign(limit=ends["limit"].replace(SETTLED, UNSETTLED))


def _crossing(profiles: pd.DataFrame, name: str, side: str, level: float) -> float:
    places, roots = _rows(profiles, name)[["place", "root"]].to_numpy().T
    return crossing(places, roots, level, -1 if side == "low" else 1)


def _rows(table: pd.DataFrame, name: str, kind: str | None = None) -> pd.DataFrame:
    own = table[table["parameter"] == name]
    return own if kind is None else own[own["kind"] == kind]
