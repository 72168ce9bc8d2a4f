"""Plays, records and stores FSEQ files. While the bridge runs, only threads touch the disk."""
