"""How a robust eligibility set was made."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class DataSetFacts:
    model_label: str
    extractor_label: str
    n_observed: int
    feature_names: list[str]


@dataclass(frozen=True)
class RobustSettings:
    """`shrunk_from` is the alpha that was asked for, if the set has been shrunk since."""

    alpha: float
    threshold: float
    seed: int
    n_baseline: int
    baseline: str
    sampling: str
    vectorized: bool
    data_sets: list[DataSetFacts]
    shrunk_from: float | None = None

    @property
    def feature_names(self) -> list[str]:
        return [name for each in self.data_sets for name in each.feature_names]

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "RobustSettings":
        data_sets: Any = [DataSetFacts(**each) for each in stored["data_sets"]]
        return cls(**{**stored, "data_sets": data_sets})
