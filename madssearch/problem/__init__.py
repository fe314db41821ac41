"""What is known before the first evaluation: the variables, the space, and the goal."""
