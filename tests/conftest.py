import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.broker import bootstrap_servers, topic  # noqa: F401 (fixtures)
from tests.support.planted import Planted
from tests.support.reading import read_text  # noqa: F401 (a fixture)

# No deadline: a first call compiles. Derandomised: CI gives the same verdict every time.
settings.register_profile("seeded", deadline=None, derandomize=True, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def graphs():
    """The folder of reference graphs, which the project does not ship."""
    default = Path(__file__).parents[2] / "shared" / "graphs"
    folder = Path(os.environ.get("CLAGO_TEST_GRAPHS", default))
    if not folder.is_dir():
        pytest.skip("no reference graphs: set CLAGO_TEST_GRAPHS to their folder")
    return folder


@pytest.fixture(scope="session")
def lfr(tmp_path_factory):
    return Planted(tmp_path_factory.mktemp("planted"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that uses the shared broker is a Kafka test. Others carry the mark themselves."""
    for item in items:
        if (
            "bootstrap_servers" in getattr(item, "fixturenames", ())
            or "kafka" in item.path.parts[-2:]
        ):
            item.add_marker("kafka")
    # The longest test would otherwise start late, and run alone at the end.
    items.sort(key=lambda item: item.path.name != "test_soak.py")
