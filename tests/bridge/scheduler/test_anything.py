"""Packets, silence, reloads, overrides, the master and failing outputs, in any order."""

from tests.support.anything import Anything, case_of

TestAnything = case_of(Anything, examples=60, steps=30)
