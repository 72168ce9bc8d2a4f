"""Runs the loop-back test: sends a known frame, samples it with SPI, and checks the timing."""
