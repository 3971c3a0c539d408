import shutil

import pytest

from tests.hub.made_up import make_hub


@pytest.fixture(scope="session")
def shared_hub(tmp_path_factory):
    return make_hub(tmp_path_factory.mktemp("ward") / "hub")


@pytest.fixture
def hub(shared_hub, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(shared_hub, tmp_path / "hub")
