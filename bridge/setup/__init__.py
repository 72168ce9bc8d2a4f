"""Prepares a Pi for a patch: a first patch, the choice of outputs, and the boot files."""
