import logging

import pytest

pytest_plugins = ["tests.processes", "tests.etcd", "tests.fmus"]


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    """Unfinished runs neither land in the user's cache nor resume from it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True, scope="session")
def jobs_at_full_priority():
    """A job that yields the processor would starve beside the other tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hubdispatch.adapters.solver_process.single_call.NICENESS", 0)
        yield


@pytest.fixture(autouse=True)
def own_log_level():
    """A command that a test runs in its own process sets the level, which must not outlast it."""
    yield
    logging.getLogger("hubdispatch").setLevel(logging.NOTSET)
