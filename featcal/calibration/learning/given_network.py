"""The network that the `extractor` of `infer` stands for: one to train, or a trained one."""

from collections.abc import Mapping
from typing import Any

from featcal.calibration.learning.inputs import Wishes
from featcal.calibration.learning.sources import ready_extractor
from featcal.core.checks import FloatArray, check_count, check_known
from featcal.core.errors import InputError
from featcal.core.runs import Runs, Schema
from featcal.core.streams import canonical
from featcal.execution.run import Run
from featcal.features.contrastive import KIND
from featcal.features.feature_maps import FeatureMap
from featcal.features.resolve import extractors_to_train, leading_kind
from featcal.features.resolved import ResolvedExtractor
from featcal.features.settings import ENCODERS, OPTIONS
from featcal.simulators.protocol import Simulator
from featcal.space.space import Space


def network_spec(extractor: Any) -> tuple[Any, int | None]:
    """The contrastive extractor, and its training runs if they are already decided."""
    if isinstance(extractor, list | tuple) and len(extractor) == 1:
        extractor = extractor[0]
    if isinstance(extractor, str) and extractor.strip().lower() == KIND:
        extractor = None
    if extractor is None or leading_kind(extractor) != KIND:
        extractor = {"name": KIND} | ({} if extractor is None else {"inputs": extractor})
    is_trained = isinstance(extractor, Mapping) and not extractor.get("path")
    if others := extractors_to_train(extractor)[is_trained:]:
        raise InputError(
            f"Training the {others[0]} would take runs outside the budget. Train it first with "
            "`featcal.train`, and give what that returns as `extractor`."
            + " Or leave it out: `structure` and `embedding` train one within the budget."
            * (others[0] in ENCODERS)
        )
    if not is_trained:
        return extractor, 0
    known = (*OPTIONS, "path", "inputs")
    check_known(f"option of the extractor {KIND}:", extractor.keys() - {"name"}, known)
    runs = extractor.get("runs")
    return dict(extractor), None if runs is None else check_count(runs, "extractor.runs", 16)


def given_network(
    spec: Any, wishes: Wishes, simulator: Simulator, space: Space, schema: Schema, run: Run
) -> tuple[ResolvedExtractor, ResolvedExtractor, Space]:
    """The user's trained network, what it reads, and the space in the network's order."""
    is_stored = not isinstance(spec, ResolvedExtractor)
    if wishes.structure is not None or (wishes.embedding is not None and not is_stored):
        raise InputError(
            "That contrastive model is already trained, and reads a run as it did then. Leave it "
            "out, or leave out `structure` and `embedding`."
        )
    if wishes.embedding is not None:
        spec = (spec if isinstance(spec, dict) else {"path": spec}) | {"module": wishes.embedding}
    extractor = ready_extractor(spec, simulator, space, schema, 2, run)
    model = extractor.contrastive_model
    assert model is not None
    network, described = model.parameters, space.to_json()
    if not network.fills_box or network.dimensions != canonical(described["bounds"]):
        trained = f"the box {network.dimensions}" if network.fills_box else "a list of candidates"
        raise InputError(
            f"That contrastive model was trained on {trained}, and cannot search "
            f"{canonical(described['bounds'])}. Leave it out, and one is trained for this box."
        )
    learned_within = model.provenance.get("source", {}).get("space", {}).get("constraints", [])
    if any(each not in described.get("constraints", []) for each in learned_within):
        raise InputError(
            "That contrastive model was trained under a constraint that this space lacks, and "
            "knows nothing beyond it. Leave it out, and one is trained for this space."
        )
    ordered = {name: described["bounds"][name] for name in network.dimensions}
    inputs = ResolvedExtractor([_NetworkInputs(extractor, len(model.phi.biases[-1]))], schema)
    return extractor, inputs, Space.from_json(described | {"bounds": ordered})


class _NetworkInputs(FeatureMap):
    """The features that follow a network's learned ones."""

    label = "inputs"
    takes_uneven = True

    def __init__(self, network: ResolvedExtractor, n_learned: int) -> None:
        self._network, self._skipped = network, n_learned
        self.releases_gil = network.releases_gil

    def __call__(self, outputs: Runs) -> FloatArray:
        return self._network(outputs)[:, self._skipped :]

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self._network.feature_names[self._skipped :]

    def explain(self, index: int, direction: int) -> str:
        return self._network.explain(self._skipped + index, direction)

    def fingerprint(self) -> str:
        return self._network.fingerprint()
