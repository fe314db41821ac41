"""A slow simulation on several workers: in reproducible batches, then asynchronously."""

import time
from concurrent.futures import ThreadPoolExecutor

import madssearch


def simulate(x):
    time.sleep(0.02 if x[0] > x[1] else 0.005)
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 4, [x[0] ** 2 - x[1], x[0] + x[1] - 2.5]


options = {"x0": [-3, 4], "bounds": [(-5, 5), (-5, 5)], "max_evals": 25}

# Worker processes. The script needs no `if __name__ == "__main__"`, and lambdas work too.
result = madssearch.minimize(simulate, workers=2, **options)
print(f"2 processes:             f = {result.fun:.6f}")

# Threads are enough for a function that only waits for another program.
with ThreadPoolExecutor(4) as threads:
    result = madssearch.minimize(simulate, workers=threads, batch_size=2, **options)
    print(f"threads, the same batch: f = {result.fun:.6f}")

    result = madssearch.minimize(simulate, workers=threads, asynchronous=True, **options)
    print(f"4 threads, asynchronous: f = {result.fun:.6f} (differs from run to run)")
