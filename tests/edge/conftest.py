import pytest

from tests.edge.rig import Rig


@pytest.fixture
def hub():
    return Rig()


@pytest.fixture
def disk_hub(tmp_path):
    rig = Rig(tmp_path / "spool.db")
    yield rig
    rig.spool.close()
