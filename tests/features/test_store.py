import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

from featcal.core.errors import InputError
from featcal.features import resolve_extractor
from tests.features.sources import LENGTH, ticks_source, trained

FIXTURES = Path(__file__).parent / "fixtures"
STORED = FIXTURES / "gan-v1.safetensors"


def counting(source):
    draws = []

    def draw(n, seed):
        draws.append(seed)
        return source.draw(n, seed)

    return replace(source, draw=draw), draws


def open_model(spec, shape=(LENGTH,)):
    return resolve_extractor(spec, shape=shape)


@pytest.mark.parametrize("name", ["gan-v1", "paper-autoencoder-v1"])
def test_a_model_of_format_1_gives_the_features_it_always_gave(name):
    recorded = safetensors.numpy.load_file(FIXTURES / "features-v1.safetensors")
    extractor = open_model(FIXTURES / f"{name}.safetensors", recorded["runs"].shape[1:])
    np.testing.assert_allclose(extractor(recorded["runs"]), recorded[name], atol=1e-3)


def test_a_stored_model_needs_no_torch():
    code = (
        "import sys, numpy, featcal.features as f;"
        "f.resolve_extractor(sys.argv[1], shape=(40,))(numpy.ones((2, 40)));"
        "print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, STORED]).strip() == b"False"


def test_a_model_is_trained_again_only_if_something_that_matters_changed(tmp_path):
    source, draws = counting(ticks_source())
    first = trained("gan", source, tmp_path, epochs=1)
    again = trained("gan", source, tmp_path, epochs=1, trainer={"accelerator": "gpu"})
    output = trained("gan_output", source, tmp_path, epochs=1)
    assert len(draws) == 1
    assert first.fingerprint() == again.fingerprint() != output.fingerprint()
    assert first.model_paths == output.model_paths == tuple(tmp_path.glob("*.safetensors"))

    other_seed = trained("gan", source, tmp_path, epochs=1, seed=1)
    trained("gan", replace(source, identity={"simulator": "edited"}), tmp_path, epochs=1)
    assert draws == [0, 1, 0]
    assert other_seed.fingerprint() != first.fingerprint()


def test_hidden_and_output_features_share_a_model_that_is_not_stored():
    source, draws = counting(ticks_source())
    extractor = trained("gan+gan_output", source, epochs=1)
    assert len(draws) == 1
    assert extractor.model_paths == ()


def test_jobs_at_the_same_time_train_once(tmp_path):
    source, draws = counting(ticks_source())
    start = threading.Barrier(3)

    def job(_):
        start.wait()
        return trained("autoencoder", source, tmp_path, epochs=1).fingerprint()

    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(job, range(3)))) == 1
    assert len(draws) == 1


def test_every_way_to_name_a_stored_model(learned):
    (path,) = learned("gan").model_paths
    as_configured = {"name": "wgan", "preset": "default", "path": str(path)}
    for spec in (path, str(path), {"path": path}, as_configured):
        assert open_model(spec).fingerprint() == learned("gan").fingerprint()
    output = open_model({"name": "gan_output", "path": path})
    assert output.fingerprint() == learned("gan_output").fingerprint()
    assert open_model({"name": "summaries+gan", "path": path}).label == "summaries+gan"
    with pytest.raises(InputError, match="needs a GAN or WGAN"):
        open_model({"name": "gan_output", "path": learned("regressor").model_paths[0]})


def test_a_model_for_another_shape_is_refused():
    with pytest.raises(InputError, match=r"series of 40 values.*2 channels of 40 values"):
        open_model(STORED, (2, 40))


def edit(content, **changes):
    size = int.from_bytes(content[:8], "little")
    document = json.loads(json.loads(content[8 : 8 + size])["__metadata__"]["featcal"]) | changes
    metadata = {"featcal": json.dumps(document)}
    return safetensors.numpy.save(safetensors.numpy.load(content), metadata)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda content: b"", "damaged"),
        (lambda content: content[:-100], "damaged"),
        (lambda content: content[:-500] + bytes([content[-500] ^ 1]) + content[-499:], "checksum"),
        (lambda content: edit(content, n_features=3), "checksum"),
        (lambda content: edit(content, version=2), "newer featcal"),
        (lambda content: safetensors.numpy.save({"w": np.ones(2)}), "not a featcal-model file"),
    ],
)
def test_a_spoilt_file_is_refused_with_the_reason(tmp_path, spoil, cause):
    path = tmp_path / "model.safetensors"
    path.write_bytes(spoil(STORED.read_bytes()))
    with pytest.raises(InputError, match=cause):
        open_model(path, (40,))


def test_a_damaged_model_in_the_folder_is_not_overwritten(learned, tmp_path):
    damaged = tmp_path / learned("gan").model_paths[0].name
    damaged.write_bytes(b"half")
    with pytest.raises(InputError, match="Delete the file"):
        trained("gan", ticks_source(), tmp_path)
    assert damaged.read_bytes() == b"half"


def test_an_unusable_folder_is_reported_before_training(tmp_path):
    source, draws = counting(ticks_source())
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot store a model"):
        trained("gan", source, tmp_path / "file" / "models")
    assert draws == []
