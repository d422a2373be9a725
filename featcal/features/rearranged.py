"""An extractor that was made earlier, for runs whose outputs came in another order."""

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.runs import Batch, Runs, Schema, UnevenRuns, WrongShapeError
from featcal.core.runs.pairing import needs_turning
from featcal.features.feature_maps import FeatureMap, Wrapped, made_up_runs


def fitted(feature_map: FeatureMap, trained: Schema, given: Schema, made: str) -> FeatureMap:
    """`feature_map`, which was `made` for the `trained` runs, ready for the `given` ones."""
    is_same = (trained.shape, trained.uneven) == (given.shape, given.uneven)
    is_in_order = trained.labels == given.labels or not (trained.labels and given.labels)
    if is_same and is_in_order and not needs_turning(given, trained):
        return feature_map
    rearranged = Rearranged(feature_map, trained, given)
    try:
        example = rearranged.arrange(made_up_runs(given))
    except WrongShapeError:
        raise other_runs(made, trained, given) from None
    if not trained.varies and (
        given.varies or isinstance(example, UnevenRuns) != bool(trained.uneven)
    ):
        raise other_runs(made, trained, given)
    return rearranged


def other_runs(made: str, trained: Schema, given: Schema) -> InputError:
    return InputError(
        f"{made} for runs that are {trained.describe()}, and each of these is {given.describe()}."
    )


class Rearranged(Wrapped):
    """`feature_map`, given each batch as it was trained to have it."""

    def __init__(self, feature_map: FeatureMap, trained: Schema, given: Schema) -> None:
        super().__init__(feature_map)
        self._trained, self._given = trained, given

    def arrange(self, runs: Runs) -> Runs:
        return Batch(runs, self._given).arranged(self._trained).runs

    def under(self, codes: FloatArray) -> FeatureMap:
        return Rearranged(self._map.under(codes), self._trained, self._given)

    def fingerprint(self) -> str:
        return f"{self._map.fingerprint()} from {self._given.shape} {self._given.titles}"
