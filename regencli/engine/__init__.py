"""Drives traces through the stages: one input, many inputs, or until a precision is reached."""
