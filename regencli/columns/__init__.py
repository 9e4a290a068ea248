"""Columns of numbers, labels and vectors, and what it means for two states to be equal."""
