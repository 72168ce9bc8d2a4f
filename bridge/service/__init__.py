"""The running bridge: its components, the commands that it takes, its events and its status."""
