"""Facts about LEDs: the chips, and how channel levels become their colours."""
