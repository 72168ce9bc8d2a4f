"""The root helper, which does for the page the few things that need root, and its client.

It uses only the standard library, which keeps it small, and it trusts nothing in a request.
"""
