"""A problem in its own words, and a limit that changes after the run."""

import math
import tempfile
from pathlib import Path

import madssearch

# Density in kg/mm³, yield stress and Young's modulus in MPa.
METALS = {"steel": (7.85e-6, 355, 210e3), "aluminium": (2.7e-6, 240, 70e3)}


def mast(diameter, wall, metal):
    """A tube of 3 m, with 800 N across its tip."""
    density, strength, modulus = METALS[metal]
    inertia = math.pi * (diameter**4 - (diameter - 2 * wall) ** 4) / 64
    return {
        "mass": density * math.pi * (diameter - wall) * wall * 3000,
        "usage": 800 * 3000 * diameter / (2 * inertia * strength),
        "sway": 800 * 3000**3 / (3 * modulus * inertia),
    }


with tempfile.TemporaryDirectory() as folder:
    for sway, budget in ((60, 50), (50, 70)):
        result = madssearch.solve(
            mast,
            variables={
                "diameter": (40, 160),
                "wall": madssearch.Variable(choices=[2, 2.5, 3, 4, 5, 6.3]),
                "metal": list(METALS),
            },
            minimize="mass",
            subject_to={"strength": "usage <= 0.6", "stiffness": f"sway <= {sway}"},
            max_evals=budget,
            journal=Path(folder, "mast.csv"),
        )
        print(f"{result.fun:.2f} kg for a sway of {sway} mm: {result.design}")
        for name, limit in result.limits.items():
            print(f"  {name}: {limit}")
