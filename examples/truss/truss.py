#!/usr/bin/env python3
"""A finite-element model of the ten-bar cantilever truss, in inches and kips.

Usage: truss.py FILE, where each line of FILE holds the ten cross-sections. For each line it prints the
weight in pounds, ten stress constraints and four deflection constraints; a constraint is met at or below 0.
It needs nothing but Python.

    4----2----0
    |  X |  X |      Nodes 4 and 5 are pinned to the wall,
    5----3----1      and nodes 1 and 3 each carry 100 kips.
"""

import math
import sys

NODES = [(720, 360), (720, 0), (360, 360), (360, 0), (0, 360), (0, 0)]
BARS = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
LOADS = [0, 0, 0, -100, 0, 0, 0, -100]
MODULUS, DENSITY = 1e4, 0.1
MOST_STRESS, MOST_DEFLECTION = 25.0, 2.0


def geometry(bar):
    """A bar's length, and its stretch for a unit move along each of the eight free coordinates."""
    start, end = bar
    length = math.dist(NODES[start], NODES[end])
    stretch = [0.0] * (2 * len(NODES))
    for axis in (0, 1):
        cosine = (NODES[end][axis] - NODES[start][axis]) / length
        stretch[2 * start + axis], stretch[2 * end + axis] = -cosine, cosine
    return length, stretch[: len(LOADS)]


def solve(matrix, loads):
    """Gauss-Jordan elimination. A stiffness matrix is positive definite, and so needs no pivoting."""
    rows = [[*row, load] for row, load in zip(matrix, loads, strict=True)]
    for k, pivot in enumerate(rows):
        for row in rows:
            if row is not pivot:
                factor = row[k] / pivot[k]
                row[:] = [mine - factor * theirs for mine, theirs in zip(row, pivot, strict=True)]
    return [row[-1] / row[k] for k, row in enumerate(rows)]


def analyse(areas):
    bars = [(area, *geometry(bar)) for area, bar in zip(areas, BARS, strict=True)]
    free = range(len(LOADS))
    stiffness = [
        [
            sum(MODULUS * area / length * stretch[i] * stretch[j] for area, length, stretch in bars)
            for j in free
        ]
        for i in free
    ]
    moves = solve(stiffness, LOADS)
    stresses = [MODULUS / length * sum(stretch[i] * moves[i] for i in free) for _, length, stretch in bars]
    return [
        DENSITY * sum(area * length for area, length, _ in bars),
        *(abs(stress) / MOST_STRESS - 1 for stress in stresses),
        *(abs(move) / MOST_DEFLECTION - 1 for move in moves[1::2]),
    ]


if __name__ == "__main__":
    with open(sys.argv[1]) as file:
        for line in filter(str.strip, file):
            print(*analyse([float(word) for word in line.split()]))
