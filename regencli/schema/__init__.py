"""Decides what each column of a trace is. This is the only package that guesses, and the only one that reads names.

Authority runs from the user's options, to what the file declares, to the values, and last to the name, which only
breaks a tie. Every decision carries its reason. Where the values leave another reading open, a `Doubt` says which.
"""
