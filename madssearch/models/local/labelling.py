"""The search for the likeliest split: from the last fit's labels, and afresh by a beam search."""

import numpy as np
from scipy.special import log_ndtr

from madssearch.core.arrays import Indices
from madssearch.models.local.splits import PER_PIECE, Prior, Sample, Split

# Each fresh search assumes another of these bends, or else the prior that is best so far.
_FRESH_BENDS = (-5, -2, -1, 0)
# It takes the far points first, whose pieces differ most. Noise in the logarithms of the squared distances
# makes each search another one.
_JITTER = 1.5
# The labellings that it keeps, the pieces that each may have, and the weight of a piece above a point.
_BEAM, _BEAM_PIECES, _SURPRISE = 30, 6, 0.5
# A quick search leaves a split as it is if it trails by the first, and leaves its prior if by the second.
_HOPELESS, _UNPROMISING = 30.0, 12.0


def likeliest_split(
    sample: Sample, labels: Indices, prior: Prior, searches: int, rival: float, rng: np.random.Generator
) -> Split | None:
    """The best split into two pieces or more that is found, if there is one.

    It starts from `labels`, which are -1 where unknown, and from so many fresh `searches`. A single one is
    quick: it does not pursue a split that is far behind the others or the cost of the `rival` model.
    """
    found: list[Split] = []

    def pursue(split: Split, goal: float = np.inf) -> None:
        if split.cost < goal + _HOPELESS:
            split = split.relabelled()
            if split.count > 1 and split.cost < goal + _UNPROMISING:
                split = split.tuned().relabelled()
        if split.count > 1 and split.cost < np.inf:
            found.append(split)

    if labels.max() > 0:
        last = sample.split(np.where(labels < 0, labels.max() + 1, labels), prior)
        pursue(last if last.cost < rival else last.relabelled().tuned())
        if searches and found and found[0].count > 2:
            pursue(found[0].dissolved(rng))
    guesses = [Prior(bend, bend) for bend in _FRESH_BENDS]
    guesses += 2 * [found[0].prior._replace(flatness=0) if found else Prior()]
    for k in rng.permutation(len(guesses))[: searches if found else max(searches, 1)]:
        guess = guesses[k]
        order = np.argsort(-sample.squares * np.exp(_JITTER * rng.normal(size=len(labels))))
        goal = np.inf if searches > 1 else min([rival, *(split.cost for split in found)])
        pursue(sample.split(beam_search(sample, guess, order), guess), goal)
    sample.forget()
    return min(found, key=lambda split: split.cost, default=None)


def beam_search(sample: Sample, prior: Prior, order: Indices) -> Indices:
    """Label the points in this order, and keep the likeliest few labellings after each.

    Each keeps the inverse of its Cholesky factor, to which a point adds a column. The best with several
    pieces is returned.
    """
    block, values, size = np.ix_(order, order), sample.warped[order, 0] - sample.warped[0, 0], len(order)
    linear, bend = sample.linear[block], sample.bend(prior.decay)[block]
    shared, own = linear + 10.0**prior.shared * bend, linear + 10.0**prior.own * bend
    variances, pieces = (shared + own).diagonal(), np.arange(_BEAM_PIECES)
    inverses, whites, labels = (
        np.zeros((1, size, size)),
        np.zeros((1, size)),
        np.zeros((1, size), dtype=np.intp),
    )
    costs, counts = np.zeros((1, 1)), np.zeros((1, 1), dtype=np.intp)
    squares = np.full((1, 1), np.median(values**2 / variances) + 1e-300)
    for i in range(size):
        # By labelling and by piece: what that piece predicts here, and how far the value is above it.
        cross = (shared[i, :i] + own[i, :i] * (labels[:, None, :i] == pieces[:, None])) @ inverses[:, :i, :i]
        spreads = np.sqrt(np.maximum(variances[i] - (cross * cross).sum(axis=2), 1e-10 * variances[i]))
        z = (values[i] - (cross @ whites[:, :i, None])[..., 0]) / spreads
        below = log_ndtr(z / np.sqrt(squares / (i + 1))) * (pieces < counts)
        surprises = below - below.sum(axis=1, keepdims=True)
        costs = costs + np.log(spreads) + _SURPRISE * surprises + PER_PIECE * (pieces == counts)
        squares = squares + z * z
        totals = np.where(pieces <= counts, costs + 0.5 * (i + 2) * np.log(squares), np.inf)
        kept = np.argsort(totals, axis=None)[: min(_BEAM, np.count_nonzero(pieces <= counts))]
        chosen = parents, piece = np.divmod(kept, _BEAM_PIECES)
        inverses, whites, labels = inverses[parents], whites[parents], labels[parents]
        inverses[:, :i, i] = -(inverses[:, :i, :i] @ cross[chosen][..., None])[..., 0]
        inverses[:, i, i], whites[:, i], labels[:, i] = 1.0, z[chosen], piece
        inverses[:, : i + 1, i] /= spreads[chosen][:, None]
        costs, squares = costs[chosen][:, None], squares[chosen][:, None]
        counts = np.maximum(counts[parents], piece[:, None] + 1)
    several = int(np.argmax(counts > 1))
    found: Indices = labels[several, np.argsort(order)]
    return found
