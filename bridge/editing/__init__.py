"""Changing the patch over the network: drafts, saving, earlier versions and boot changes."""
