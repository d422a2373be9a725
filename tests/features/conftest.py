import pytest

from featcal.features import resolve_extractor
from tests.features.sources import QUICK, ticks_source


@pytest.fixture(scope="session")
def models_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("models")


@pytest.fixture(scope="session")
def learned(models_dir):
    """Gives briefly trained extractors of `ticks`, each trained once."""

    def resolve(name, **options):
        source = ticks_source()
        spec = {"name": name, **QUICK, **options}
        return resolve_extractor(spec, shape=source.shape, training=source, models_dir=models_dir)

    return resolve
