"""From channel levels to wire bytes."""
