import numpy as np

from madssearch.models.local.power_law import LogOrPlainModel


def test_each_output_takes_logarithms_or_plain_variables():
    rng = np.random.default_rng(4)
    logs, probes = rng.uniform(-1, 1, (8, 2)), rng.uniform(-1, 1, (5, 2))

    def outputs(u):
        return np.column_stack([u @ [2, -1], np.exp(u) @ [1, 3]])

    model = LogOrPlainModel(logs, outputs(logs), np.eye(2), np.array([True, True]))
    np.testing.assert_allclose(model.predict(probes), outputs(probes), atol=1e-8)
