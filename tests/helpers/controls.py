"""The benchmark's controls, by which a test shows that it fails when uncertainty does not steer."""

from pathlib import Path

from madssearch.benchmark.references import load_object

_FILE = str(Path(__file__).parents[2] / "benchmarks" / "controls.py")
CONTROLS = [load_object(_FILE, name) for name in ("Negated", "Shuffled", "Prediction")]
