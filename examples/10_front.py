"""Mass against sway: see the trade-off first, and choose afterwards. The plot needs the extra `plot`."""

import math

from matplotlib.figure import Figure

import madssearch


def mast(diameter, wall):
    """A steel tube of 3 m, with 800 N across its tip. Lengths are in mm."""
    inertia = math.pi * (diameter**4 - (diameter - 2 * wall) ** 4) / 64
    return {
        "mass": 7.85e-6 * math.pi * (diameter - wall) * wall * 3000,
        "sway": 800 * 3000**3 / (3 * 210e3 * inertia),
        "stress": 800 * 3000 * diameter / (2 * inertia),
    }


result = madssearch.solve(
    mast,
    variables={"diameter": (40, 160), "wall": (2, 8)},
    minimize=["mass", "sway"],
    subject_to=["stress <= 210", "diameter <= 40 * wall"],
    max_evals=60,
)
print(f"{len(result.front)} designs from {result.nfev} evaluations. The knee is {result.design}")

mass, sway = ([point["outputs"][name] for point in result.front] for name in ("mass", "sway"))
axes = Figure(layout="constrained").subplots()
axes.plot(mass, sway, "o", label="the front")
axes.plot(*result.fun, "k*", markersize=14, label="its knee")
axes.set(xlabel="mass (kg)", ylabel="sway (mm)")
axes.legend()
axes.figure.savefig("front.png")
print("The plot is front.png")
