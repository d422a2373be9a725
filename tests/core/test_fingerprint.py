import functools

import numpy as np
import pytest

from featcal.core.errors import InputError
from featcal.core.fingerprint import fingerprint
from featcal.core.user_code import load_target
from tests.toys import run_python

MODEL = """
import functools, numpy as np, numba, pandas as pd, scipy.stats
import helper_{tag}
SCALE = 2.0
TABLE = pd.DataFrame({{"a": [1.0, 2.0], "b": ["x", "y"]}})
NOISE = scipy.stats.norm(0, 3)
class Base:
    def shift(self): return 10
class Model(Base):
    rate = 4
@numba.njit
def compiled(x): return x * 5
@functools.lru_cache
def cached(): return 6
def simulate(params, n, rng, size=7):
    import late_{tag}
    inner = lambda: SCALE + TABLE.a[0] + NOISE.rvs(random_state=rng)
    return inner() + Model().shift() + compiled(1) + cached() + helper_{tag}.f() + late_{tag}.g()
"""


def write_model(folder, tag):
    (folder / "model.py").write_text(MODEL.format(tag=tag))
    (folder / f"helper_{tag}.py").write_text("def f(): return 8")
    (folder / f"late_{tag}.py").write_text("def g(): return 9")


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("model", "SCALE = 2.0", "SCALE = 2.5"),
        ("model", "[1.0, 2.0]", "[1.5, 2.0]"),
        ("model", "norm(0, 3)", "norm(0, 4)"),
        ("model", "return 10", "return 11"),
        ("model", "rate = 4", "rate = 5"),
        ("model", "x * 5", "x * 6"),
        ("model", "return 6", "return 7"),
        ("model", "size=7", "size=8"),
        ("helper_{tag}", "8", "80"),
        ("late_{tag}", "9", "90"),
    ],
)
def test_any_code_or_data_that_a_simulator_reaches_changes_it(tmp_path, file, old, new):
    tag = tmp_path.name
    write_model(tmp_path, tag)
    target = f"{tmp_path}/model.py:simulate"
    before = fingerprint(load_target(target))
    assert fingerprint(load_target(target)) == before
    path = tmp_path / f"{file.format(tag=tag)}.py"
    path.write_text(path.read_text().replace(old, new))
    assert fingerprint(load_target(target)) != before


def test_it_is_the_same_in_another_process(tmp_path):
    write_model(tmp_path, "same")
    target = f"{tmp_path}/model.py:simulate"
    code = (
        "from featcal.core.fingerprint import fingerprint as f\n"
        f"from featcal.core.user_code import load_target as t; print(f(t({target!r})))"
    )
    assert run_python(code).strip() == fingerprint(load_target(target))


def test_closures_partials_and_arrays_count():
    def make(scale):
        return lambda params, n, rng: scale

    assert fingerprint(make(np.zeros(3))) == fingerprint(make(np.zeros(3)))
    assert fingerprint(make(np.zeros(3))) != fingerprint(make(np.ones(3)))
    assert fingerprint(functools.partial(max, 1)) != fingerprint(functools.partial(max, 2))


def test_state_that_cannot_be_read_never_matches():
    unreadable = (number for number in range(3))
    assert fingerprint(unreadable) != fingerprint(unreadable)


def test_a_file_named_like_a_standard_module_loads(tmp_path):
    (tmp_path / "queue.py").write_text("import queue\ndef run(): return queue.Queue().qsize()")
    assert load_target(f"{tmp_path}/queue.py:run")() == 0


@pytest.mark.parametrize(
    ("source", "name", "reason"),
    [
        ("def run(): pass", ":rum", "Did you mean 'run'"),
        ("def run(): pass", "", "Name the function"),
        ("1 / 0", ":run", "ZeroDivisionError"),
        ("def run(:", ":run", "SyntaxError"),
    ],
)
def test_a_target_that_cannot_load_says_why(tmp_path, source, name, reason):
    (tmp_path / "m.py").write_text(source)
    with pytest.raises(InputError, match=reason):
        load_target(f"{tmp_path}/m.py{name}")
