import pytest
from studies.released import RELEASES, TODAY

from tests.released.programs import inventory
from tests.support.released import call, released_code, settings_as_of

pytest.register_assert_rewrite("tests.released.agreement", "tests.released.shapes")


@pytest.fixture(scope="session", params=RELEASES)
def commit(request):
    return request.param


@pytest.fixture(scope="session")
def release(commit):
    return released_code(commit)


@pytest.fixture(scope="session")
def today():
    return TODAY.checked()


@pytest.fixture(scope="session")
def as_released(commit):
    """Settings to add for today's code, wherever it must give the release's numbers from a configuration."""
    return settings_as_of(commit)


@pytest.fixture(scope="session")
def released_inventory(release):
    return call(release, inventory.everything)
