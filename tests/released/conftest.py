import pytest
from studies.released import RELEASES, TODAY

from tests.released.programs import inventory
from tests.support.released import call, released_code, settings_as_of

pytest.register_assert_rewrite("tests.released.agreement", "tests.released.shapes")

FIRST_VERSION = "0.1.0"


@pytest.fixture(scope="session", params=RELEASES)
def version(request):
    return request.param


@pytest.fixture(scope="session")
def release(version):
    return released_code(version)


@pytest.fixture(scope="session")
def today():
    return TODAY.checked()


@pytest.fixture(scope="session")
def as_released(version):
    """Settings to add for today's code, wherever it must give the release's numbers from a configuration."""
    return settings_as_of(version)


@pytest.fixture(scope="session")
def has_other_garch(version):
    """The first release fitted GARCH with another optimiser, so its fits are only close to today's."""
    return version == FIRST_VERSION


@pytest.fixture(scope="session")
def released_inventory(release):
    return call(release, inventory.everything)


@pytest.fixture(scope="session", params=[each for each in RELEASES if each != FIRST_VERSION])
def later_version(request):
    """Each release that has books, horizons and the other things that the first one lacked."""
    return request.param


@pytest.fixture(scope="session")
def later_release(later_version):
    return released_code(later_version)


@pytest.fixture(scope="session")
def as_later_released(later_version):
    return settings_as_of(later_version)
