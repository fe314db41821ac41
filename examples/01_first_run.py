"""The lightest cantilever of rectangular section that is strong and stiff enough."""

import madssearch

LOAD, LENGTH, MODULUS, DENSITY = 5e3, 2.0, 210e9, 7850.0


def cantilever(x):
    width, height = x
    stress = 6 * LOAD * LENGTH / (width * height**2)
    deflection = 4 * LOAD * LENGTH**3 / (MODULUS * width * height**3)
    return DENSITY * LENGTH * width * height, [stress - 200e6, deflection - 0.005, height - 4 * width]


result = madssearch.minimize(cantilever, [0.1, 0.2], bounds=[(0.01, 0.3), (0.01, 0.3)], max_evals=30)
print(f"{result.fun:.2f} kg at {1e3 * result.x[0]:.1f} by {1e3 * result.x[1]:.1f} mm. {result.message}")
