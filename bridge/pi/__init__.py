"""The Raspberry Pi itself: which board it is, and how it is set up."""
