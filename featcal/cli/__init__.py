"""The `featcal` command: the only package that knows Hydra."""
