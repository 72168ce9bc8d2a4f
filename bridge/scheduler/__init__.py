"""Sending frames: each output's life, and the change from one patch's outputs to the next's."""
