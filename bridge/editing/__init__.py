"""The patch store, and the worker process that checks drafts and uploads for it."""
