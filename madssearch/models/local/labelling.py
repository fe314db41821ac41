"""The search for the split of highest likelihood: from the last fit's labels, and afresh by a beam search."""

import numpy as np
from scipy.special import log_ndtr

from madssearch.core.arrays import Indices
from madssearch.models.local.splits import PER_PIECE, PieceData, Prior, Split

# Each fresh search assumes another of these curvatures, or else the prior that is best so far.
_FRESH_CURVATURES = (-5, -2, -1, 0)
# It takes the far points first, whose pieces differ most. Noise in the logarithms of the squared distances
# makes each search another one.
_JITTER = 1.5
# The labellings that it keeps, the pieces that each may have, and the weight of a piece above a point.
_BEAM, _BEAM_PIECES, _ABOVE_WEIGHT = 30, 6, 0.5
# A quick search relabels a split, and tunes its prior, only if its cost is within these of the best.
_RELABEL_WITHIN, _TUNE_WITHIN = 30.0, 12.0


def best_split(
    sample: PieceData,
    labels: Indices,
    prior: Prior,
    searches: int,
    smooth_cost: float,
    rng: np.random.Generator,
) -> Split | None:
    """The best split into two pieces or more that is found, if there is one.

    It starts from `labels`, which are -1 where unknown, and from so many fresh `searches`. A single one is
    quick: it does not pursue a split that is far behind the others or the smooth model's cost.
    """
    found: list[Split] = []

    def pursue(split: Split, goal: float = np.inf) -> None:
        if split.cost < goal + _RELABEL_WITHIN:
            split = split.relabelled()
            if split.count > 1 and split.cost < goal + _TUNE_WITHIN:
                split = split.tuned().relabelled()
        if split.count > 1 and split.cost < np.inf:
            found.append(split)

    if labels.max() > 0:
        last = sample.split(np.where(labels < 0, labels.max() + 1, labels), prior)
        pursue(last if last.cost < smooth_cost else last.relabelled().tuned())
        if searches and found and found[0].count > 2:
            pursue(found[0].dissolved(rng))
    guesses = [Prior(curvature, curvature) for curvature in _FRESH_CURVATURES]
    guesses += 2 * [found[0].prior._replace(flatness=0) if found else Prior()]
    for k in rng.permutation(len(guesses))[: searches if found else max(searches, 1)]:
        guess = guesses[k]
        order = np.argsort(-sample.squares * np.exp(_JITTER * rng.normal(size=len(labels))))
        goal = np.inf if searches > 1 else min([smooth_cost, *(split.cost for split in found)])
        pursue(sample.split(beam_search(sample, guess, order), guess), goal)
    sample.forget()
    return min(found, key=lambda split: split.cost, default=None)


def beam_search(sample: PieceData, prior: Prior, order: Indices) -> Indices:
    """Label the points in this order, and keep the few most likely labellings after each.

    Each keeps the inverse of its Cholesky factor, to which a point adds a column. The best with several
    pieces is returned.
    """
    block, size, plain = np.ix_(order, order), len(order), sample.warps.values[:, 0]
    values = plain[order] - plain[0]
    linear, curvature = sample.linear[block], sample.curvature(prior.decay)[block]
    shared, own = linear + 10.0**prior.shared * curvature, linear + 10.0**prior.own * curvature
    variances, pieces = (shared + own).diagonal(), np.arange(_BEAM_PIECES)
    inverses, whites = np.zeros((1, size, size)), np.zeros((1, size))
    labels = np.zeros((1, size), dtype=np.intp)
    costs, counts = np.zeros((1, 1)), np.zeros((1, 1), dtype=np.intp)
    squares = np.full((1, 1), np.median(values**2 / variances) + 1e-300)
    for i in range(size):
        # By labelling and by piece: what that piece predicts here, and how far the value is above it.
        cross = (shared[i, :i] + own[i, :i] * (labels[:, None, :i] == pieces[:, None])) @ inverses[:, :i, :i]
        spreads = np.sqrt(np.maximum(variances[i] - (cross * cross).sum(axis=2), 1e-10 * variances[i]))
        z = (values[i] - (cross @ whites[:, :i, None])[..., 0]) / spreads
        below = log_ndtr(z / np.sqrt(squares / (i + 1))) * (pieces < counts)
        log_below = below - below.sum(axis=1, keepdims=True)
        costs = costs + np.log(spreads) + _ABOVE_WEIGHT * log_below + PER_PIECE * (pieces == counts)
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
