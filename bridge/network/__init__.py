"""Sockets, interfaces and multicast groups: the adapter round the `universes` core."""
