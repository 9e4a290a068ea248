"""`analyze`: steady-state means, by each method."""
