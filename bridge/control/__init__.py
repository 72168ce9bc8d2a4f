"""A socket on which commands on this machine reach the running bridge, page or no page."""
