"""`--control`: narrower intervals from the known means of a model's random inputs."""
