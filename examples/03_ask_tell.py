"""Running the evaluations yourself, three at a time, with an integer, a stock size and runs that fail."""

import madssearch


def bolted_joint(bolts, diameter):
    if bolts * diameter > 150:
        return None  # They do not fit on the flange, and the mesher gives up.
    return bolts * (0.4 + 0.002 * diameter**2), [900 - bolts * diameter**2]


with madssearch.Optimizer(
    [10, 12], bounds=[(3, 24), (4, 20)], granularity=[1, 0.5], batch_size=3, max_evals=45
) as optimizer:
    while not optimizer.done:
        batch = []
        while (x := optimizer.ask()) is not None:
            batch.append(x)
        for x in batch:
            optimizer.tell(x, bolted_joint(*x))

result = optimizer.result()
print(f"{result.x[0]:.0f} bolts of {result.x[1]} mm cost {result.fun:.2f}")
