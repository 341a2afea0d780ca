"""The package's version, and the bounds on the libraries whose private parts it uses."""

import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from studies.released import RELEASES

import monitor
from tests.support.commands import tailmon
from tests.support.needs import ROOT


def declared(library):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = map(Requirement, project["dependencies"])
    return next(each.specifier for each in requirements if each.name == library)


def test_the_command_gives_the_packages_version():
    assert tailmon("--version").out == f"tailmon {monitor.__version__}\n"


def test_the_version_is_later_than_every_release():
    assert Version(monitor.__version__) > max(map(Version, RELEASES))


@pytest.mark.parametrize("library", ["numba", "kafka-python"])
def test_a_library_whose_private_parts_are_used_is_bounded_and_within_its_bounds(library):
    bounds = declared(library)
    assert any(bound.operator == "<" for bound in bounds)
    installed = metadata.version(library)
    assert installed in bounds, f"{library} {installed} is unchecked; see 'Raising a bound' in docs/contributing.md"
