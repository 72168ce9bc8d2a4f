"""Sends frames: opens, writes and closes each output, and changes outputs with the patch."""
