"""Staffing a call centre: a discrete-event simulation whose means are known from Erlang's formula."""

import heapq
from functools import partial
from itertools import product
from math import factorial

import numpy as np

from madssearch_problems.problem import Array, Function, Problem

# Three desks: calls a minute, the mean minutes that a call takes, and the wage of one member of staff.
_ARRIVALS, _SERVICE, _WAGES = (2.0, 1.2, 0.7), (3.0, 5.0, 6.0), (20.0, 26.0, 35.0)
# The fewest staff that keep up with the calls, and the most that fit.
_STAFF = [(7, 16), (7, 16), (5, 14)]
# What a minute's mean wait costs at any desk, and the longest that the three may add up to.
_COST_OF_WAITING, _LONGEST_WAIT = 10.0, 0.75
_CALLS = 500


def _state_weights(load: float, staff: int) -> Array:
    """The steady chances of 0 to `staff` - 1 callers at a desk, and last that of finding all staff busy."""
    weights = np.array([load**k / factorial(k) for k in range(staff + 1)])
    weights[-1] /= 1 - load / staff
    chances: Array = weights / weights.sum()
    return chances


def erlang_wait(arrivals: float, service: float, staff: int) -> float:
    """The mean wait in an M/M/c queue, by Erlang's C formula."""
    return float(_state_weights(arrivals * service, staff)[-1] / (staff / service - arrivals))


def simulated_wait(rng: np.random.Generator, arrivals: float, service: float, staff: int) -> float:
    """The mean wait of a run of callers. The first finds the desk in a steady state, so none is discarded."""
    load = arrivals * service
    present = int(rng.choice(staff + 1, p=_state_weights(load, staff)))
    if present == staff:
        present += int(rng.geometric(1 - load / staff)) - 1
    times = np.concatenate([np.zeros(present + 1), rng.exponential(1 / arrivals, _CALLS - 1).cumsum()])
    free_at, waits = [0.0] * staff, []
    for time, length in zip(times.tolist(), rng.exponential(service, times.size).tolist(), strict=True):
        begins = max(time, free_at[0])
        heapq.heapreplace(free_at, begins + length)
        waits.append(begins - time)
    return float(np.mean(waits[present:]))


def _outputs(rng: np.random.Generator | None, x: Array) -> tuple[float, Array]:
    wait = erlang_wait if rng is None else partial(simulated_wait, rng)
    total = sum(map(wait, _ARRIVALS, _SERVICE, np.round(x).astype(int).tolist()))
    return float(np.round(x) @ _WAGES + _COST_OF_WAITING * total), np.array([total - _LONGEST_WAIT])


def call_centre() -> list[Problem]:
    exact = partial(_outputs, None)

    def seeded(seed: int) -> Function:
        return partial(_outputs, np.random.default_rng(seed))

    every = (exact(np.array(x)) for x in product(*(range(low, high + 1) for low, high in _STAFF)))
    return [
        Problem(
            "random-call-centre",
            seeded(0),
            [14, 14, 12],
            _STAFF,
            integrality=[1, 1, 1],
            best_known=min(f for f, c in every if c[0] <= 0),
            source="Three M/M/c queues, simulated; the means are from Erlang's C formula",
            exact=exact,
            seeded=seeded,
        )
    ]
