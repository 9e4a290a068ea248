"""The expression language of options such as --reward: `parser` reads text into a tree, and `evaluate` computes it."""
