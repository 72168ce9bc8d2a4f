"""Reading a patch file: bytes, then YAML, then checked settings."""
