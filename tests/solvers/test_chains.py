import numba
import pytest

from cellwright.solvers.chains import HALT, run_chains
from cellwright.solvers.clock import CLOCK
from cellwright.solvers.solved import Limits
from cellwright.solvers.threads import using_threads


def test_chains_get_the_same_seeds_on_any_number_of_threads():
    found = []
    for threads in (1, 3):
        with using_threads(threads):
            found.append(run_chains(lambda seed, stop: seed, 5, Limits(seed=7)))
    assert found[0] == found[1]
    assert len(set(found[0][0])) == 5


def test_the_deadline_stops_the_first_chain_and_leaves_out_the_rest():
    def endless(seed, stop):
        while not stop[HALT]:
            pass
        return "best so far"

    with using_threads(1):
        assert run_chains(endless, 4, Limits(deadline=0)) == (["best so far"], True)


def test_a_failure_in_a_chain_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_chains(lambda seed, stop: seed / 0, 2, Limits())


def test_the_clock_stands_still_while_a_kernel_compiles():
    readings = []

    def helper():
        pass

    @numba.extending.overload(helper)
    def while_compiling():
        readings.extend(CLOCK.now() for _ in range(1000))
        return lambda: 1

    assert numba.njit(lambda: helper())() == 1
    assert len(set(readings)) == 1
    assert CLOCK.now() > readings[0]


def test_with_no_time_left_even_a_quick_chain_is_told_to_stop_and_reported_late():
    assert run_chains(lambda seed, stop: bool(stop[HALT]), 4, Limits(deadline=CLOCK.now())) == ([True], True)
