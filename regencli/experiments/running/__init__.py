"""`run`: start a simulator, for each setting and seed, until the answer is precise enough."""
