"""What every other part shares: the problem, what outputs mean, which point is better, and the records."""
