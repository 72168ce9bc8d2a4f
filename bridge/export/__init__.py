"""The patch as fixtures for a console: MVR, GDTF and QLC+ files."""
