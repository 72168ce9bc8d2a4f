"""Getting a Pi ready for a patch: a first patch, the outputs on offer, and the doctor."""
