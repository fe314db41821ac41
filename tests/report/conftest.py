import numpy as np
import pytest

import madssearch

PAINT = "<b>$\\x$ 漆"


def can(radius, height, metal, ribs):
    if radius > 7:
        raise RuntimeError(f"<script>document.title = 'run'</script> folds at {radius}")
    area = 2 * np.pi * radius * (radius + height)
    mass = area * (1 if metal == PAINT else 1.2) * (1 + 0.01 * (ribs - 2) ** 2)
    return {"mass": mass, "volume": np.pi * radius**2 * height, "cost</td>": 3 * mass}


@pytest.fixture(scope="session")
def can_run(tmp_path_factory):
    """The least mass goes with the volume to the power 2/3."""
    journal = tmp_path_factory.mktemp("can") / "can.csv"
    variables = {
        "radius": madssearch.Variable(0.5, 10, log=True),
        "height": (0.5, 20),
        "metal": ["tin", PAINT],
        "ribs": range(2, 5),
    }
    start = [{"radius": r, "height": 15, "metal": "tin", "ribs": 3} for r in (5, 7.5, 8, 8.5, 9, 9.5)]
    limits = {"holds <i>enough": "volume >= 300", "fits": "height <= 18"}
    options = {"start": start, "max_evals": 120, "journal": journal, "on_error": "fail"}
    return madssearch.solve(can, variables, minimize="mass", subject_to=limits, **options), journal
