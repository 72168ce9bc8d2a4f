"""Deciding what each chain shows, and when it goes down the wire."""
