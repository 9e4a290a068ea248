"""The version, alone so that packaging and `--version` import nothing else."""

__version__ = "0.4.0"
