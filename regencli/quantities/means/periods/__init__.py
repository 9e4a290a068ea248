"""The steady state of a model that follows the clock: its pattern over a day, a week or any other period."""
