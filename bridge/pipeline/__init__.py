"""Works out what each chain shows, within its current limits.

This package has no I/O and no clock: callers pass the time.
"""
