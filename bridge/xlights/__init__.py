"""Importing an xLights show folder as a patch."""
