import runpy
import sys

import pytest

from tests.conftest import ROOT

SCRIPTS = [
    path
    for path in sorted(ROOT.glob("scripts/*/*.py"))
    if '__name__ == "__main__"' in path.read_text()
]


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_each_script_prints_its_table_at_the_quick_size(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    assert "|--" in capsys.readouterr().out.replace(" ", "").replace(":", "")
