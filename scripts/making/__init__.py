"""Makes the package and the card image. It needs only the standard library, and no root."""
