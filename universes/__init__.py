"""sACN, Art-Net and DDP reception with no I/O and no clock.

Callers pass bytes, a sender and `now`, and ask for the next deadline. The package is internal to
pixelbridge: it declares no public names.
"""

__all__: list[str] = []
