"""Stages, and traces that are replayed: they must give what plain code gives, whatever came before."""

import gc
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nkbayes as nk
from nkbayes.numerics.autodiff import apply, gradient, held, inverse, peek, require_finite
from nkbayes.numerics.guards import found_by
from nkbayes.numerics.simd import aligned_zeros
from nkbayes.numerics.small import invert, row_products
from nkbayes.numerics.stages import invoke, python_stage, stage
from nkbayes.numerics.traces import Loan, frozen
from nkbayes.support.errors import Reason


@stage
def call_twice(inner):
    invoke(inner)
    invoke(inner)
    return 0


@stage
def wait_for(flags, step, rounds):
    flags[0] = 1.0
    for _ in range(rounds):
        invoke(step)
        if flags[1]:
            return 0
    return 1


@stage
def do_nothing(unused):
    return 0


@python_stage
def signs(x, out):
    out[:] = x > 0


@python_stage
def refuse_sevens(x):
    if x[0] == 7:
        raise nk.SolutionError(Reason.OUT_OF_RANGE, "seven")


def branching(x):
    """It has a guard, a compiled check, and a check in Python."""
    apply(refuse_sevens, None, [x], [])
    require_finite(x**-1.0, lambda: nk.SolutionError(Reason.UNSTABLE, "zero"))
    return x * x if found_by(signs, [x], (2,))[0] else x * 3.0


def test_a_compiled_call_holds_no_gil():
    """It can only end well if Python runs meanwhile."""
    flags = np.zeros(2)
    call = wait_for.bound(flags, do_nothing.bound(0), 10**10)

    def answer():
        while not flags[0]:
            time.sleep(0.001)
        flags[1] = 1.0

    threading.Thread(target=answer).start()
    assert call() == 0


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ValueError])
def test_an_exception_gets_out_through_compiled_code_that_ignores_it(kind):
    def fail():
        raise kind("inside")

    with pytest.raises(kind, match="inside"):
        call_twice(python_stage(fail).bound())
    assert call_twice(do_nothing.bound(0)) == 0


def test_a_stage_refuses_an_array_with_gaps():
    with pytest.raises(TypeError, match="contiguous"):
        do_nothing(np.zeros(4)[::2])


def test_a_guard_traces_again_and_a_failure_leaves_no_mark():
    loan = Loan(branching)
    for x, slope in ([2.0, 1.0], [4, 2]), ([0.0, 1.0], None), ([5.0, 2.0], [10, 4]), ([-1.0, 2.0], [3, 3]):
        if slope is None:
            with pytest.raises(nk.SolutionError, match="zero"):
                loan.move_to(np.array(x))
        else:
            result = loan.move_to(np.array(x))
            assert_array_equal(peek(result), branching(np.array(x)))
            assert_array_equal(gradient(loan.trace.parameters, [(result, 1.0)]), slope)


@pytest.mark.parametrize(("bad", "message"), [(0.0, "zero"), (7.0, "seven")])
def test_a_batch_keeps_the_rows_before_a_failure(bad, message):
    rows, found = np.array([[1.0, 1], [2, 1], [-3, 1], [-4, 1], [5, 1], [6, 1], [bad, 1], [8, 1]]), []
    with pytest.raises(nk.SolutionError, match=message):
        for each in Loan(branching).along(rows, lambda result: result):
            found.append(each)
    assert_array_equal(found, [branching(row) for row in rows[:6]])


def test_loans_keep_their_own_points_and_a_dropped_one_is_reused():
    def square(x):
        return x * x

    first, second = Loan(square), Loan(square)
    results = first.move_to(np.array([2.0])), second.move_to(np.array([3.0]))
    assert [peek(each)[0] for each in results] == [4, 9]
    identity, first.itself = id(first.trace), first  # so that only the cycle collector can free it
    del first
    gc.collect()
    third = Loan(square)
    assert peek(third.move_to(np.array([5.0]))) == 25 and id(third.trace) == identity


def test_no_gradient_passes_what_is_held_and_a_frozen_copy_stays():
    loan = Loan(lambda x: {"both": (x * held(x), inverse(x.reshape(1, 1)))})
    results = loan.move_to(np.array([4.0]))
    assert gradient(loan.trace.parameters, [(results["both"][0], 1.0)]) == 4
    kept = frozen(results, ())
    loan.move_to(np.array([2.0]))
    assert [each.item() for each in kept["both"]] == [16, 0.25]


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (7, 5), (12, 12)])
def test_row_products(rows, columns):
    rng = np.random.default_rng(rows)
    a, b, out = rng.normal(size=(rows, 24)), rng.normal(size=(columns, 24)), np.zeros((rows, columns))
    row_products(out, a, b, True)
    assert_allclose(np.tril(out), np.tril(a @ b.T), atol=1e-13)
    row_products(out, a, b, False)
    assert_allclose(out, a @ b.T, atol=1e-13)


@pytest.mark.parametrize("size", [1e-60, 1.0, 1e60])
def test_invert_and_its_determinant(size):
    loadings, padded = np.random.default_rng(0).normal(size=(6, 9)), aligned_zeros(8, 8)
    padded[:6, :6] = covariance = size * loadings @ loadings.T
    assert invert(padded, 6, np.eye(8), np.zeros((2, 8))) == pytest.approx(np.linalg.slogdet(covariance)[1])
    assert_allclose(padded[:6, :6], np.linalg.inv(covariance))
    padded[:6, :6] = size * loadings[:, :5] @ loadings[:, :5].T
    assert np.isnan(invert(padded, 6, np.eye(8), np.zeros((2, 8))))
