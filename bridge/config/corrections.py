"""Decides which guesses at a typing slip really explain why a patch is refused.

A guess is tested by making its correction and reading the patch again. It is reported only if that
removes a problem. Otherwise the real problems are reported as they are.
"""

import math
from collections import Counter
from collections.abc import Callable
from functools import cache

from .problems import Problem, ProblemCode
from .typos import Guess, corrected, guesses_for

# Each test reads the whole patch, so any further guesses are tested together.
_MOST_TESTED_ALONE = 10


def explain(
    text: str, problems: list[Problem], problems_of: Callable[[str], list[Problem]]
) -> list[Problem]:
    """Return the slips that cause a text's `problems`, and the problems that they do not cause."""

    @cache
    def problems_with(guesses: tuple[Guess, ...]) -> list[Problem]:
        return problems_of(corrected(text, guesses)) if guesses else problems

    kept = guesses_for(text)
    groups = [{guess} for guess in kept[:_MOST_TESTED_ALONE]] + [set(kept[_MOST_TESTED_ALONE:])]
    # One slip can hide another, so each is tested with all the others corrected.
    for group in groups:
        without = tuple(guess for guess in kept if guess not in group)
        if not _helps(group, problems_with(without), problems_with(kept)):
            kept = without
    if not _helps(set(kept), problems, problems_with(kept)):
        return problems
    slips = [Problem(guess.line, "", guess.cause, code=ProblemCode.SYNTAX) for guess in kept]
    return [*slips, *problems_with(kept)]


def _helps(guesses: set[Guess], before: list[Problem], after: list[Problem]) -> bool:
    """Return whether the corrections remove a problem, and do not only hide it behind another."""
    old, new = _kinds(before), _kinds(after)
    removed, added = old - new, new - old
    # A syntax error ends the reading, so a new one is progress only if it is further on.
    stopped_at = min((line for line, code in old if code is ProblemCode.SYNTAX), default=math.inf)
    if any(code is ProblemCode.SYNTAX and line <= stopped_at for line, code in added):
        return False
    # A dash in the wrong place cuts a whole chain in two, and both parts then lack keys.
    starts = {guess.line for guess in guesses if guess.starts_item}
    if any(code is ProblemCode.MISSING_KEY and line in starts for line, code in added):
        return any(code is not ProblemCode.DUPLICATE_KEY for _, code in removed)
    return bool(removed)


def _kinds(problems: list[Problem]) -> Counter[tuple[int, ProblemCode]]:
    """Count problems by line and code, since a correction can reword one that it leaves there."""
    return Counter((problem.line, problem.code) for problem in problems)
