"""A search that descends to one local optimum, and leaves the end of the run to the poll."""

from collections.abc import Iterator

import numpy as np

from madssearch.engine.protocol import Resize, SearchState
from madssearch.searches import tuning
from madssearch.searches.plan import POLL, Move, Plan, resume
from madssearch.searches.trust_region.descent import Descent
from madssearch.searches.trust_region.options import TrustRegionOptions
from madssearch.searches.trust_region.rough import rough_rounds
from madssearch.searches.trust_region.stopping import Stopping
from madssearch.searches.view import ScaledView


def local_search(state: SearchState, options: TrustRegionOptions) -> Iterator[Move]:
    """One search step. The options of the first call serve the whole run."""
    return resume(state, lambda box: _plan(box.view, options))


def _plan(view: ScaledView, options: TrustRegionOptions) -> Plan:
    stopping = Stopping(view, float(view.history.f[view.incumbent]))
    radius, reopened = 1.0, False
    while True:
        descent = Descent(view, options, radius, stopping)
        yield from descent.run(until_stalled=not reopened)
        if descent.stalled and not reopened:
            # Noise would collapse the frame and end the run, where regression over a wide region gains.
            reopened = True
            yield from rough_rounds(view, options, stopping, descent.noise)
        else:
            yield from polls_until_gain(view, stopping, options)
        radius = float(np.median(view.frame))


def polls_until_gain(view: ScaledView, stopping: Stopping, options: TrustRegionOptions) -> Plan:
    """Leave the end of a MADS run to the poll, unless it finds a gain that the models missed."""
    row, successes = view.incumbent, 0
    while successes < tuning.POLL_SUCCESSES:
        before = view.incumbent
        yield POLL
        if stopping.progressed(tuning.POLL_PROGRESS, row, view.incumbent):
            return
        successes += view.incumbent != before
        # While the poll still gains a little, it needs its own frame to finish.
        if options.frame_follows and view.incumbent == before:
            yield Resize(0.0)
