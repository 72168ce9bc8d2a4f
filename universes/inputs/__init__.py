"""Applies packets to the universe table, with one module for each protocol."""
