"""Errors, files, logging, timers and other helpers that know nothing of lighting."""
