"""One module a protocol: what each kind of packet does to the universe table."""
