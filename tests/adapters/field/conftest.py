import pytest

from tests.adapters.field.daemon_side import DaemonSide


@pytest.fixture(scope="session")
def shared_plc():
    """One for all tests, since an asyncua server takes long to build."""
    pytest.importorskip("asyncua")
    from tests.opcua_device import ScriptedPlc

    plc = ScriptedPlc()
    yield plc
    plc.close()


@pytest.fixture
def plc(shared_plc):
    shared_plc.reset()
    return shared_plc


@pytest.fixture
def open_side(tmp_path):
    sides = []

    def open_side(sections, port=None, **timing):
        sides.append(DaemonSide(tmp_path / "plant.yaml", sections, port, **timing))
        return sides[-1]

    yield open_side
    for side in sides:
        side.close()
