"""The coverage study behind docs/coverage.md. It takes about half an hour on two cores, so CI does not run it."""
