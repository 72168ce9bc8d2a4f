"""From checked settings to a plan: addresses, wires and their conflicts."""
