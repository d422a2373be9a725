"""What a result keeps of the fit, to answer new questions later; and how that is stored."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import chi2

from featcal.calibration.job.trial import Verdict
from featcal.calibration.learning.likelihood import quadratic_of
from featcal.calibration.sets.evidence import Arrays, arrays_of, groups_under, nested, under
from featcal.calibration.synthetic import Synthetic
from featcal.core.checks import FloatArray
from featcal.core.runs import Schema
from featcal.features.contrastive import ContrastiveModel
from featcal.features.emulator import Basis, Emulator
from featcal.inference.networks import Network
from featcal.inference.surfaces import NetworkSurface, SyntheticSurface
from featcal.inference.testing import PointTest
from featcal.simulators.conditions import Conditions
from featcal.space.domain import Domain
from featcal.space.piece import Piece
from featcal.space.search import Search
from featcal.space.space import Space

_FACTS = ("top", "freedom", "inflation")


@dataclass(frozen=True)
class Fit:
    """The truth's deviance from the `top` is taken for `inflation` times chi-square(`freedom`).

    `cloud` has points in and round the set. Without a `point_test`, `verdicts` stands in.
    """

    surface: SyntheticSurface | NetworkSurface
    domain: Domain
    cloud: FloatArray
    top: float
    freedom: int
    inflation: float
    point_test: PointTest | None

    @property
    def search(self) -> Search:
        return Search(self.surface, self.domain, self.surface.is_known)

    def verdicts(self, points: FloatArray, alpha: float) -> list[Verdict]:
        squares = 2 * np.maximum(self.top - self.search.log_likelihood(points), 0) / self.inflation
        critical = chi2.isf(alpha, self.freedom)
        return as_verdicts(np.sqrt(squares / critical), chi2.sf(squares, self.freedom), alpha)

    def to_arrays(self) -> tuple[dict[str, Any], Arrays]:
        facts: dict[str, Any] = {name: getattr(self, name) for name in _FACTS}
        arrays = {"cloud": self.cloud} | nested("domain", self.domain.to_arrays())
        if isinstance(surface := self.surface, SyntheticSurface):
            arrays |= arrays_of("parts", [each.without_runs() for each in surface.parts])
        else:
            facts |= {"count": surface.count, "of_steps": not isinstance(surface.network, Network)}
            arrays |= {"sums": surface.sums} | arrays_of("pieces", surface.pieces)
        if test := self.point_test:
            facts["model"], model = test.network.model.to_arrays()
            facts |= {"batch_size": test.batch_size, "schema": test.schema.to_json()}
            arrays |= nested("model", model) | arrays_of("region", test.network.pieces)
            arrays["features"] = test.features
        return facts, arrays

    @classmethod
    def from_arrays(
        cls, facts: dict[str, Any], arrays: Arrays, space: Space, conditions: Conditions | None
    ) -> "Fit":
        test = stored_test(facts, arrays, conditions) if "model" in facts else None
        surface: SyntheticSurface | NetworkSurface
        if test and "sums" in arrays:
            pieces = tuple(Piece(**each) for each in groups_under("pieces", arrays))
            own = replace(test.network, turns=space.turns)
            network = quadratic_of(space) if facts.get("of_steps") else own
            surface = NetworkSurface(network, arrays["sums"], facts["count"], pieces)
        else:
            surface = SyntheticSurface(
                tuple(_part(own, space) for own in groups_under("parts", arrays))
            )
        domain = Domain.from_arrays(under("domain", arrays), space)
        plain = {name: facts[name] for name in _FACTS}
        return cls(surface, domain, arrays["cloud"], point_test=test, **plain)


def as_verdicts(ratios: FloatArray, p_values: FloatArray, alpha: float) -> list[Verdict]:
    """A regression's, with the statistic over its threshold."""
    ratios = np.where(p_values > alpha, np.minimum(ratios, 1), np.maximum(ratios, 1 + 1e-9))
    return [
        Verdict(ratio, 1.0, p_value, p_value > alpha, "ok", "", 0, ratio, "")
        for ratio, p_value in zip(ratios.tolist(), p_values.tolist(), strict=True)
    ]


def stored_test(facts: dict[str, Any], arrays: Arrays, conditions: Conditions | None) -> PointTest:
    model = ContrastiveModel.from_arrays(facts["model"], under("model", arrays))
    network = Network(model, tuple(Piece(**own) for own in groups_under("region", arrays)))
    schema = Schema.from_json(facts["schema"])
    return PointTest(network, arrays["features"], schema, facts["batch_size"], conditions)


def _part(own: dict[str, Any], space: Space) -> Synthetic:
    def plain(arrays: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in arrays.items() if "/" not in name}

    emulator = Emulator(Basis(**under("emulator/basis", own)), **plain(under("emulator", own)))
    return Synthetic(Piece(**plain(under("piece", own))), space.levels, emulator, **plain(own))
