"""Evaluation on several workers."""
