"""The models behind `stored_v1_results`, which the first release of `infer` wrote."""

from featcal import Space

TRUTH = {"a": 1.0, "b": 0.4}
FUNCTIONS = {"total": lambda p: abs(p["a"]) + p["b"], "b again": lambda p: p["b"]}
_BOUNDS = {"a": (-2, 2), "b": (0, 1)}
_SPACE = Space(_BOUNDS, constraints=["a + b < 2.2"])
_NETWORK = {"name": "contrastive", "runs": 2000}


def mirrored(params, n, rng):
    """The sign of a cannot be told, so the set has two islands."""
    if params["b"] > 0.8:
        raise ValueError("b is too large")
    shift = params.get("law") == "shifted"
    return rng.normal([params["a"] ** 2, params["b"], shift], [0.3, 0.15, 0.3], (n, 3))


def points(space):
    listed = {"law": "plain"} if "law" in space.names else {}
    return [{"a": a, "b": b} | listed for a, b in ((1, 0.4), (-1, 0.4), (0, 0.4), (1, 0.75))]


# The simulator, space, observed runs, budget and extractor of each.
CASES = {
    "few_runs": (mirrored, _SPACE, 3, 14_000, _NETWORK),
    "many_runs": (mirrored, _SPACE, 40, 16_000, _NETWORK),
    "approximate": (
        mirrored,
        Space(_BOUNDS | {"law": ["plain", "shifted"]}, constraints=["a + b < 2.2"]),
        10,
        1500,
        None,
    ),
}
