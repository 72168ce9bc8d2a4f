"""FSEQ files: playing, recording and keeping them. The disk is only touched from threads."""
