"""The scoreboard's tasks that have an exact likelihood, and the variants of sbi on each."""

from dataclasses import replace
from typing import NamedTuple

import tasks  # noqa: F401 (it puts the studies' folder on the path)
from infer_tasks import Task
from precise_tasks import PRECISE
from structured_tasks import STRUCTURED

SMALL_BUDGET, BUDGET = 2000, 20_000


class Variant(NamedTuple):
    """With one round, a network serves all `repeats` data sets. With more, each has its own."""

    reader: str
    rounds: int = 1
    repeats: int = 20
    is_truncated: bool = False
    most_seconds: float = 720

    @property
    def label(self) -> str:
        method = "TSNPE" if self.is_truncated else "MNLE" if self.reader == "each row" else "NPE"
        return f"sbi {method}, {self.reader}" + f", {self.rounds} rounds" * (self.rounds > 1)


VARIANTS = {
    ("lotka_volterra", SMALL_BUDGET): [
        Variant("logs"),
        Variant("logs", 5, 3, is_truncated=True),
        Variant("logs", 5, 3),
    ],
    ("lotka_volterra", BUDGET): [Variant("logs"), Variant("logs", 4, 2, is_truncated=True)],
    ("volatility", BUDGET): [
        *map(Variant, ("series CNN", "causal CNN", "recurrent", "summaries")),
        Variant("summaries", 4, 3, is_truncated=True),
    ],
    ("field", BUDGET): [Variant("image CNN"), Variant("image CNN", 4, 2, is_truncated=True)],
    ("race", BUDGET): [
        Variant("set embedding"),
        Variant("set embedding", 4, 1, is_truncated=True),
        Variant("each row"),
    ],
}
NAMES = list(dict.fromkeys(name for name, _ in VARIANTS))


def task_of(name: str, budget: int) -> Task:
    """Every budget and tool gets the task list's own data sets."""
    return replace((PRECISE | STRUCTURED)[name], budget=budget, stream_key=name)
