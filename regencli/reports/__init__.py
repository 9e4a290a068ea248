"""Turns results into text and files. This is the only package that knows about presentation."""
