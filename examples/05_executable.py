"""A simulator that is a program: it reads a point from a file, and prints its outputs."""

import sys
from pathlib import Path

import madssearch

truss = madssearch.Executable(
    [sys.executable, "-S", Path(__file__).parent / "truss" / "truss.py"],
    outputs="OBJ" + " PB" * 14,
    timeout=10,
)

start = [20.0] * 10
result = madssearch.minimize(truss, start, bounds=[(0.1, 35)] * 10, max_evals=30)

print(f"From {truss(start).f:.0f} lb to {result.fun:.0f} lb in {result.nfev} runs of the simulator")
print("Cross-sections:", result.x.round(2))
