"""Commands that set several systems against each other, or start the simulator themselves."""
