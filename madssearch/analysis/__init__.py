"""What the evaluations already paid for say about the best design."""
