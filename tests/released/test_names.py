"""Every released name is still there, and takes every call that it took."""

import pytest

from tests.released.programs import names
from tests.released.shapes import assert_none_lost
from tests.support.released import call

pytestmark = pytest.mark.xdist_group("released")

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIABLE = ("VAR_POSITIONAL", "VAR_KEYWORD")


@pytest.fixture(scope="module")
def old(release):
    return call(release, names.describe)


@pytest.fixture(scope="module")
def new():
    return names.describe()


def ways_to_call(parameters):
    ways = set()
    for position, each in enumerate(parameters or ()):
        name = each["name"]
        kind = each["kind"]
        default = each["default"]
        if kind in VARIABLE:
            ways.add(kind)
        if kind in POSITIONAL:
            ways.add(f"{name} at position {position}")
        if kind in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY"):
            ways.add(f"{name} by keyword")
        if default is not None:
            ways.add(f"{name} left out, as {default}")
    return ways


def required(parameters):
    return {each["name"] for each in parameters or () if each["default"] is None and each["kind"] not in VARIABLE}


def gathered(described, facts):
    return {f"{name}: {fact}" for name, thing in described.items() for fact in facts(thing)}


def test_every_name_method_attribute_and_field_is_still_there(old, new):
    assert_none_lost(set(new), set(old))


def test_every_class_keeps_its_bases(old, new):
    assert_none_lost(*(gathered(side, lambda thing: thing["bases"]) for side in (new, old)))


def test_every_parameter_can_be_given_as_before(old, new):
    assert_none_lost(*(gathered(side, lambda thing: ways_to_call(thing["parameters"])) for side in (new, old)))


def test_no_call_needs_more_than_it_did(old, new):
    kept = {name: thing for name, thing in new.items() if name in old and old[name]["parameters"] is not None}
    now, before = (gathered(side, lambda thing: required(thing["parameters"])) for side in (kept, old))
    assert sorted(now - before) == []
