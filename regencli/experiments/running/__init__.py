"""The command `run`, which starts a simulator for each setting and seed until the answer is precise enough."""
