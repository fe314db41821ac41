"""Design problems in 20 to 200 variables, from textbook formulas.

Each best known value is the lowest that SLSQP reaches when run to convergence.
"""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.signal import lfilter

from madssearch_problems.problem import Array, Problem

_OWN = "madssearch"


def stepped_beam(segments: int, best_known: float) -> Problem:
    """The least volume of a cantilever, with limits on each segment's stress and shape, and on the sag."""
    load, modulus, length = 5e4, 2e7, 500.0
    arms = np.linspace(length, 0, segments + 1)

    def fun(x: Array) -> tuple[float, Array]:
        width, height = x[:segments], x[segments:]
        stress = 6 * load * arms[:-1] / (width * height**2)
        sag = (-4 * load * np.diff(arms**3) / (modulus * width * height**3)).sum()
        c = np.concatenate([stress / 14000 - 1, height - 20 * width, [sag / 2.5 - 1]])
        return float(width @ height * length / segments), c

    source = "Vanderplaats, Numerical optimization techniques for engineering design; the stepped cantilever"
    start, bounds = [5] * segments + [60] * segments, [(1, 10)] * segments + [(5, 100)] * segments
    return Problem(f"stepped-beam-{2 * segments}", fun, start, bounds, best_known=best_known, source=source)


class _Lattice:
    """A plane truss of square cells with both diagonals, held along its left edge."""

    def __init__(self, bays: int, storeys: int) -> None:
        nodes = np.array([(i, j) for i in range(bays + 1) for j in range(storeys + 1)], dtype=float)
        spans = nodes[None] - nodes[:, None]
        first, second = np.nonzero(np.triu(np.abs(spans).max(axis=2) == 1) & (nodes[:, 0] > 0))
        self.lengths: Array = np.linalg.norm(spans[first, second], axis=1)
        strains = np.zeros((first.size, len(nodes), 2))
        along = spans[first, second] / self.lengths[:, None] ** 2
        strains[range(first.size), second], strains[range(first.size), first] = along, -along
        self.strains: Array = strains[:, storeys + 1 :].reshape(first.size, -1)
        """Of each bar, for a unit shift of each free node along x and along y."""

    def shifts(self, areas: Array, loads: Array) -> Array:
        stiffness = (self.strains.T * (areas * self.lengths)) @ self.strains
        return np.asarray(np.linalg.solve(stiffness, loads), dtype=float)


def truss(bays: int, sag_limit: float, best_known: float) -> Problem:
    """The lightest braced cantilever under loads along its lower chord, with limits on stress and sag."""
    lattice = _Lattice(bays, 1)
    loads = np.zeros(lattice.strains.shape[1])
    loads[1::4] = -100 / bays**2

    def fun(areas: Array) -> tuple[float, Array]:
        shifts = lattice.shifts(areas, loads)
        # The last bar carries next to nothing, so the sag takes its place among the constraints.
        stresses = (lattice.strains @ shifts)[:-1]
        return float(lattice.lengths @ areas), np.append((stresses / 5) ** 2, -shifts[-3] / sag_limit) - 1

    n = lattice.lengths.size
    return Problem(f"truss-{n}", fun, [15] * n, [(0.1, 30)] * n, best_known=best_known, source=_OWN)


def body(best_known: float) -> Problem:
    """The lightest frame that is as stiff as a uniform one under each of 68 loads, by gauges of ±50%."""
    lattice, rng = _Lattice(7, 4), np.random.default_rng(0)
    n, freedoms = lattice.strains.shape
    # Five more gauges are those of mounts, which are springs in series with the frame.
    mounts = rng.integers(5, size=68)
    loads = np.zeros((freedoms, 68))
    for case in range(68):
        # Half of the loads bend the whole frame. The others squeeze a part of it, and so are local.
        node = rng.integers(freedoms - 12)
        loads[node, case], loads[node + rng.choice([2, 10, 12]), case] = 1, -(case % 2)
    densities = np.append(lattice.lengths, np.full(5, 2.0)) * rng.uniform(0.3, 3, n + 5)

    def compliances(gauges: Array) -> Array:
        return np.asarray((loads * lattice.shifts(gauges[:n] ** 1.5, loads)).sum(axis=0))

    uniform = compliances(np.ones(n))

    def fun(gauges: Array) -> tuple[float, Array]:
        return float(densities @ gauges), 0.9 * compliances(gauges) / uniform + 0.1 / gauges[
            n + mounts
        ] - 1.02

    bounds = [(0.5, 1.5)] * (n + 5)
    return Problem(f"body-{n + 5}", fun, np.ones(n + 5), bounds, best_known=best_known, source=_OWN)


def heat_spreader(side: int, best_known: float) -> Problem:
    """The least metal in a square plate, cooled along one edge, that keeps 12 sources below a temperature."""
    n, rng = side**2, np.random.default_rng(1)
    sources = rng.choice(np.arange(side, n), 12, replace=False)
    heat = np.zeros(n)
    heat[sources] = rng.uniform(0.5, 1.5, 12)
    has_right = np.arange(n - 1) % side < side - 1

    def fun(thickness: Array) -> tuple[float, Array]:
        bands = np.zeros((side + 1, n))
        bands[0, :side] = 2 * thickness[:side]
        for offset, joined in ((1, has_right), (side, True)):
            links = joined * 2 / (1 / thickness[:-offset] + 1 / thickness[offset:])
            bands[0, :-offset] += links
            bands[0, offset:] += links
            bands[offset, :-offset] = -links
        return float(thickness.sum()), solveh_banded(bands, heat, lower=True)[sources] / 4 - 1

    return Problem(f"heat-spreader-{n}", fun, [2.5] * n, [(0.2, 4)] * n, best_known=best_known, source=_OWN)


def pipes(n: int, best_known: float) -> Problem:
    """The cheapest diameters of a branched water network that leave enough head at each end."""
    rng = np.random.default_rng(2)
    paths = np.eye(n)
    for pipe in range(1, n):
        paths[pipe] += paths[rng.integers(pipe // 3, pipe)]
    flows, lengths = rng.uniform(0.002, 0.01, n) @ paths, rng.uniform(100, 600, n)
    ends = paths[paths.sum(axis=0) == 1]
    heads = rng.uniform(15, 35, len(ends))

    def fun(diameters: Array) -> tuple[float, Array]:
        # Hazen and Williams, for a roughness coefficient of 130.
        losses = 10.67 * lengths * (flows / 130) ** 1.852 / diameters**4.87
        return float(lengths @ (20 + 900 * diameters**1.5)), ends @ losses - heads

    return Problem(f"pipes-{n}", fun, [0.4] * n, [(0.05, 0.8)] * n, best_known=best_known, source=_OWN)


def oscillator(n: int, best_known: float) -> Problem:
    """Bring Van der Pol's oscillator to rest with little effort, and a floor under its speed at each step."""
    step = 5 / n

    def fun(forces: Array) -> tuple[float, Array]:
        position, speed, cost, speeds = 1.0, 0.0, 0.0, []
        for force in forces.tolist():
            for _ in range(2):
                speed += step / 2 * ((1 - position**2) * speed - position + force)
                position += step / 2 * speed
                cost += step / 2 * (position**2 + speed**2 + force**2)
            speeds.append(speed)
        return cost, -0.4 - np.array(speeds)

    return Problem(f"oscillator-{n}", fun, [0] * n, [(-0.3, 1)] * n, best_known=best_known, source=_OWN)


def train(n: int, best_known: float) -> Problem:
    """The forces along a hilly line that take least energy, within the timetable and the speed limits."""
    stretch, place = 2e4 / n, np.arange(n) / n
    resistance = 0.01 + 0.05 * np.sin(14 * place) + 0.03 * np.sin(37 * place)
    speed_limits = np.where(np.abs(place - 0.55) < 0.08, 19.0, 26.0)

    def fun(forces: Array) -> tuple[float, Array]:
        # The squared speed, which drag wears down over each stretch.
        gains = 2 * stretch * (forces - resistance)
        squares = lfilter([1], [1, 2e-4 * stretch - 1], gains, zi=[20.0**2])[0]
        time = (stretch / np.sqrt(np.logaddexp(0, squares) + 1)).sum()
        # Braking feeds energy back, and the windings lose some either way.
        energy = stretch * (forces + 4 * forces**2).sum()
        return float(energy), np.append((squares / speed_limits**2)[1:], time / 900) - 1

    return Problem(f"train-{n}", fun, [0.07] * n, [(-0.1, 0.12)] * n, best_known=best_known, source=_OWN)


def tray(drums: int, best_known: float) -> Problem:
    """The shortest tray of a given width for unequal drums, by their centres and its length."""
    radii, width = np.random.default_rng(3).uniform(0.8, 1.2, drums), 3.6

    def fun(x: Array) -> tuple[float, Array]:
        centres = x[:drums] + 1j * x[drums:-1]
        # Each drum lies beyond the two before it, and clear of them.
        gaps = [
            np.abs(centres[k:] - centres[:-k]) * np.tanh(20 * (centres[k:] - centres[:-k]).real)
            - (radii[k:] + radii[:-k])
            for k in (1, 2)
        ]
        return float(x[-1]), np.append(-np.concatenate(gaps), (centres.real + radii)[-2:] - x[-1])

    longest = 2.5 * drums
    start = [*(1.25 + 2.4 * np.arange(drums)), *(width / 2 + 0.1 * (-1) ** np.arange(drums)), longest]
    bounds = [*((r, longest) for r in radii), *((r, width - r) for r in radii), (0, longest)]
    return Problem(f"tray-{2 * drums + 1}", fun, start, bounds, best_known=best_known, source=_OWN)


def ion_chain(ions: int, best_known: float) -> Problem:
    """The resting places of ions in a flat trap. They start on a line, whose best form is a saddle."""
    first, second = np.triu_indices(ions, 1)

    def fun(x: Array) -> tuple[float, Array]:
        along, across = x[:ions], x[ions:]
        distances = np.hypot(along[first] - along[second], across[first] - across[second])
        return float((along @ along + 16 * across @ across) / 2 + (1 / (distances + 1e-9)).sum()), np.empty(0)

    start, bounds = [*np.linspace(-3.6, 3.6, ions), *[0] * ions], [(-5, 5)] * ions + [(-1, 1)] * ions
    return Problem(f"ion-chain-{2 * ions}", fun, start, bounds, best_known=best_known, source=_OWN)


def large() -> list[Problem]:
    return [
        stepped_beam(10, 64244.8283),
        ion_chain(12, 66.1002285),
        tray(12, 13.6376339),
        oscillator(30, 2.89180403),
        truss(8, 300, 110.855974),
        pipes(60, 1793636.6),
        heat_spreader(8, 100.872425),
        stepped_beam(50, 63704.4729),
        body(210.367718),
        truss(30, 4000, 269.03457),
        train(200, 1695.9376),
    ]
