import copy
import pickle

import numpy as np
import pytest
from scipy import sparse

from bayesmap.linalg import arrays
from bayesmap.linalg.elementary import quick_log1p
from bayesmap.linalg.records import Indices, Matrix, Record, Vector
from bayesmap.linalg.routines import Routine, inner_routine, routine, seldom


class Inner(Record):
    places: Indices
    weight: float


class Outer(Record):
    table: Matrix
    pair: tuple[Inner, Inner]
    is_second: bool
    row: int


@seldom
@inner_routine
def total_of(inner: Inner, values: Vector) -> float:
    total = 0.0
    for place in inner.places:
        total += inner.weight * values[place]
    return total


@seldom
@inner_routine
def never_needed(row: int) -> float:
    return 0.5 * row


@seldom
@routine
def picked(outer: Outer) -> float:
    if outer.row < 0:
        return never_needed(outer.row)
    return total_of(outer.pair[1 if outer.is_second else 0], outer.table[outer.row])


@seldom
@routine
def logarithms(values: Vector) -> None:
    for place in range(len(values)):
        values[place] = quick_log1p(values[place])


@pytest.fixture
def outer():
    return Outer(np.arange(6).reshape(3, 2).T, (Inner([0], 1.0), Inner([1, 2], -0.5)), True, 1)


def test_compiled_code_reads_every_kind_of_field(outer):
    assert (picked(outer), picked(outer._replace(is_second=False)), picked(outer._replace(row=0))) == (
        -4,
        1,
        -3,
    )


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda record: pickle.loads(pickle.dumps(record))])
def test_a_copy_has_addresses_of_its_own(outer, copied):
    picked(outer)
    other = copied(outer)
    other.table[:] *= 2
    assert (picked(outer), picked(other)) == (-4, -8)


def test_a_routine_is_loaded_only_when_it_is_reached_and_ctrl_c_passes_through(outer, monkeypatch):
    def interrupt(self):
        raise KeyboardInterrupt

    picked(outer)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Routine, "_signature", property(interrupt))
        picked(outer._replace(row=-3))
    assert picked(outer._replace(row=-3)) == -1.5


def test_an_array_of_another_type_is_refused():
    with pytest.raises(TypeError):
        logarithms(np.zeros(3, np.int64))


def test_the_logarithm_and_the_exponential_are_numpys():
    values = np.r_[
        np.geomspace(1e-300, 1e300, 9001), -np.geomspace(1e-20, 1 - 1e-16, 999), np.linspace(0, 9, 999)
    ]
    found = values.copy()
    logarithms(found)
    np.testing.assert_allclose(found, np.log1p(values), rtol=1e-14)
    powers = np.r_[np.linspace(-700, 700, 9001), -np.inf, np.nan]
    np.testing.assert_allclose(arrays.exponentials(powers), np.exp(powers), rtol=1e-13)


@pytest.mark.parametrize("density", [0.0, 0.05, 1.0])
def test_a_product_is_added_in_place(density):
    rng = np.random.default_rng(0)
    left, right = sparse.random_array((9, 30), density=density, rng=rng, format="csr"), rng.random((30, 7))
    total = np.ones((9, 7))
    arrays.add_product(total, left, right)
    np.testing.assert_allclose(total, 1 + left @ right)
