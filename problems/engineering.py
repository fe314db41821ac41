"""Five classic design problems. None has a standard start, so each starts at the centre of its box."""

import numpy as np

from madssearch_problems.problem import Array, Problem

_COELLO = "Coello, Use of a self-adaptive penalty approach for engineering optimization problems"

# Steel plate is rolled in sixteenths of an inch.
_PLATE_STEP = 0.0625


def spring(x: Array) -> tuple[float, Array]:
    """The weight of a coil spring under limits on deflection, shear stress, surge frequency and size."""
    wire, coil, turns = x
    gap = coil - wire
    shear = coil * (4 * coil - wire) / (12566 * wire**3 * gap) if gap else np.nan
    c = [
        1 - turns * coil**3 / (71785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (turns * coil**2),
        (wire + coil) / 1.5 - 1,
    ]
    return (turns + 2) * coil * wire**2, np.array(c)


def pressure_vessel(x: Array) -> tuple[float, Array]:
    """The cost of a cylinder with hemispherical heads, under limits on thickness, volume and length."""
    shell, head, radius, length = x
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + shell**2 * (3.1661 * length + 19.84 * radius)
    )
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    return cost, np.array([0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume, length - 240])


def pressure_vessel_mixed(x: Array) -> tuple[float, Array]:
    """The same vessel, with both thicknesses counted in steps of rolled plate."""
    return pressure_vessel(x * np.array([_PLATE_STEP, _PLATE_STEP, 1, 1]))


def welded_beam(x: Array) -> tuple[float, Array]:
    """The cost of a welded cantilever under limits on shear, bending, deflection and buckling."""
    weld, length, height, width = x
    bar_cost = 0.04811 * height * width * (14 + length)
    radius = np.hypot(length, weld + height) / 2
    polar_moment = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = 6000 / (np.sqrt(2) * weld * length)
    torsion = 6000 * (14 + length / 2) * radius / polar_moment
    shear = np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling_load = 4.013 * 3e7 * height * width**3 / (6 * 196) * (1 - height * np.sqrt(0.625) / 28)
    c = [
        shear - 13600,
        504000 / (width * height**2) - 30000,
        weld - width,
        0.10471 * weld**2 + bar_cost - 5,
        0.125 - weld,
        2.1952 / (width * height**3) - 0.25,
        6000 - buckling_load,
    ]
    return 1.10471 * weld**2 * length + bar_cost, np.array(c)


def speed_reducer(x: Array) -> tuple[float, Array]:
    """The weight of a gearbox under limits on the stresses in its teeth and its two shafts."""
    face, module, teeth, l1, l2, d1, d2 = x
    weight = (
        0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * face * (d1**2 + d2**2)
        + 7.4777 * (d1**3 + d2**3)
        + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    )
    pitch = module * teeth
    ratios = [
        27 / (face * module * pitch),
        397.5 / (face * pitch**2),
        1.93 * l1**3 / (pitch * d1**4),
        1.93 * l2**3 / (pitch * d2**4),
        np.sqrt((745 * l1 / pitch) ** 2 + 16.9e6) / (110 * d1**3),
        np.sqrt((745 * l2 / pitch) ** 2 + 157.5e6) / (85 * d2**3),
        pitch / 40,
        5 * module / face,
        face / (12 * module),
        (1.5 * d1 + 1.9) / l1,
        (1.1 * d2 + 1.9) / l2,
    ]
    return weight, np.array(ratios) - 1


SPRING = Problem(
    "spring",
    spring,
    [1.025, 0.775, 8.5],
    [(0.05, 2), (0.25, 1.3), (2, 15)],
    best_known=0.0126652327883,
    source=_COELLO,
)
PRESSURE_VESSEL = Problem(
    "pressure-vessel",
    pressure_vessel,
    [3.125, 3.125, 105, 105],
    [(0.0625, 6.1875), (0.0625, 6.1875), (10, 200), (10, 200)],
    best_known=5885.33277362,
    source=f"{_COELLO}; with continuous thicknesses",
)
PRESSURE_VESSEL_MIXED = Problem(
    "pressure-vessel-mixed",
    pressure_vessel_mixed,
    [50, 50, 105, 105],
    [(1, 99), (1, 99), (10, 200), (10, 200)],
    integrality=[1, 1, 0, 0],
    best_known=6059.71433505,
    source=_COELLO,
)
WELDED_BEAM = Problem(
    "welded-beam",
    welded_beam,
    [1.05, 5.05, 5.05, 1.05],
    [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
    best_known=1.72485230860,
    source=_COELLO,
)
SPEED_REDUCER = Problem(
    "speed-reducer",
    speed_reducer,
    [3.1, 0.75, 22, 7.8, 7.8, 3.4, 5.25],
    [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
    integrality=[0, 0, 1, 0, 0, 0, 0],
    best_known=2994.47106615,
    source="Golinski's speed reducer, in the version with both shafts between 7.3 and 8.3 long",
)


def engineering() -> list[Problem]:
    return [SPRING, PRESSURE_VESSEL, PRESSURE_VESSEL_MIXED, WELDED_BEAM, SPEED_REDUCER]
