"""Judging a method: scores, the rival methods, and their comparison."""
