"""Records, lanes and sorting, each against NumPy or plain Python."""

import gc

import numba
import numpy as np
import pytest

from monitor.compiled import halves, lanes
from monitor.compiled.arrays import Floats, read_only
from monitor.compiled.compiler import kernel
from monitor.compiled.record import Record, Records, Within, record
from monitor.compiled.record_type import assign, scratch_copy
from monitor.compiled.sorting import sort_largest
from tests.support.streams import STREAMS, stream


@record
class Part(Record):
    on: bool
    weight: float


@record
class Whole(Record):
    count: int
    amounts: Floats
    first: Part
    others: Records[Part]
    label: str


def whole():
    made = Whole(amounts=np.arange(3.0), first=Part(on=True, weight=2), others=Records(Part, 2), label="a")
    made.others[1].weight = 5
    gc.collect()
    return made


def test_python_and_a_kernel_see_the_same_memory():
    @numba.njit
    def work(each):
        before = scratch_copy(each.first)
        each.first.weight = -1
        assign(each.others[0], before)
        for part in each.others:
            each.amounts[each.count] = part.weight + part.on
            each.count += 1

    made = whole()
    work(made)
    assert (made.count, made.amounts.tolist(), made.first.weight) == (2, [3, 5, 2], -1)


def test_a_copy_shares_only_what_is_read_only():
    @numba.njit
    def spoil(each):
        each.amounts[0] = 9
        each.first.weight = 9
        each.others[1].weight = 9

    made = whole()
    twin = made.copy()
    spoil(twin)
    assert (made.amounts[0], made.first.weight, made.others[1].weight) == (0, 2, 5)
    assert (twin.amounts[0], twin.first.weight, twin.others[1].weight, twin.label) == (9, 9, 9, "a")
    made.amounts = read_only(np.ones(2))
    assert made.copy().amounts is made.amounts


@record
class Outer(Record):
    before: bool
    inner: Within[Part]


def test_a_record_within_another_is_copied_in_and_shared_with_kernels():
    @numba.njit
    def double(each):
        each.inner.weight *= 2

    part = Part(weight=3)
    outer = Outer(inner=part)
    twin = outer.copy()
    double(outer)
    assert (part.weight, twin.inner.weight, outer.inner.weight) == (3, 3, 6)


def test_a_misspelt_field_cannot_be_set():
    with pytest.raises(AttributeError, match="wieght"):
        Part().wieght = 1


@kernel
def _through_halves(values, stored, found):
    for i in range(len(values)):
        stored[i] = halves.to_half(values[i])
        found[i] = halves.from_half(stored[i])


def test_halves_keep_six_digits_in_any_unit_and_kernels_agree_with_numpy():
    values = np.append(stream("student", 600) * 10.0 ** np.arange(-300, 300), [0, -1.5])
    stored = np.empty(len(values), np.int32)
    found = np.empty(len(values))
    _through_halves(values, stored, found)
    np.testing.assert_allclose(found, values, rtol=2.0**-21)
    assert np.array_equal(stored, halves.to_halves(values))
    assert np.array_equal(found, halves.from_halves(stored))


@pytest.mark.parametrize("wrong", [np.arange(3), np.ones(6)[::2], np.ones((2, 2))])
def test_an_array_that_a_kernel_would_misread_is_refused(wrong):
    with pytest.raises(TypeError, match="flat array of float64"):
        Whole(amounts=wrong)


@kernel
def _sum_of_terms(values, last):
    sums = lanes.zeros()
    for i in range(0, last, lanes.WIDTH):
        x = lanes.load_up_to(values, i, last) - values[last]
        sums += lanes.larger(2 * x, 0.0) / (1 + x * x)
    return lanes.total(sums)


@pytest.mark.parametrize("last", range(10))
def test_lanes_never_read_past_the_last(last):
    values = np.append(stream("normal", last + 1), [np.nan] * 4)
    x = values[:last] - values[last]
    assert _sum_of_terms(values, last) == pytest.approx(np.sum(np.maximum(2 * x, 0) / (1 + x * x)), rel=1e-14)


@kernel
def _sort(values, count):
    sort_largest(values, count)


@pytest.mark.parametrize("name", STREAMS)
def test_the_largest_come_first_and_nothing_is_lost(name):
    for n, count in ((0, 0), (1, 1), (11, 11), (300, 1), (300, 300), (5000, 140)):
        values = np.array(stream(name, n + 4)[:n])
        expected = -np.sort(-values)
        _sort(values, count)
        np.testing.assert_array_equal(values[:count], expected[:count])
        np.testing.assert_array_equal(-np.sort(-values), expected)
