import pytest


@pytest.fixture
def rig(tmp_path):
    from filter_rig import Rig

    with Rig(tmp_path) as rig:
        yield rig
