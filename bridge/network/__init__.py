"""Connects the `universes` package to sockets, interfaces and multicast groups."""
