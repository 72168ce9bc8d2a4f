"""What each chain shows, within its limits. No I/O and no clock: callers pass the time."""
