"""Adaptive solves: estimate the error, mark elements, bisect them, and solve again."""
