import runpy
import sys

import pytest

from tests.conftest import ROOT, skip_without_reference_data

# Of these studies only some parts read the reference data, and only those are run again with it.
DATA_PARTS = {"studies/infer": ["benchmark", "posterior"]}


def cases():
    for path in sorted(ROOT.glob("scripts/*/*.py")):
        name, source = f"{path.parent.name}/{path.stem}", path.read_text()
        if '__name__ == "__main__"' not in source:
            continue
        with_data = [pytest.mark.reference_data] if "REFERENCE_DATA" in source else []
        if name in DATA_PARTS:
            yield pytest.param(path, DATA_PARTS[name], id=f"{name} with data", marks=with_data)
        yield pytest.param(path, [], id=name, marks=[] if name in DATA_PARTS else with_data)


@pytest.mark.slow
@pytest.mark.parametrize(("script", "parts"), list(cases()))
def test_each_script_prints_its_table_at_the_quick_size(
    script, parts, tmp_path, monkeypatch, capsys
):
    if parts:
        skip_without_reference_data()
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", *(parts and ["--parts", *parts])])
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    if printed.startswith("Skipped:"):
        skip_without_reference_data()
    assert "|--" in printed.replace(" ", "").replace(":", "")
