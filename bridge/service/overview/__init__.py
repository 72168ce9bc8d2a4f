"""Turns the status into what the page shows: what is wrong, in order, and in a person's words."""
