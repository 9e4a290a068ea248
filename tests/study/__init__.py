"""The coverage study behind docs/coverage-tables.md. It takes about an hour on two cores, so CI does not run it."""
