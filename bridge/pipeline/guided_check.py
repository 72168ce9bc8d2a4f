"""The questions that find a chain's colour order and length. It has no I/O and no clock.

order    Light one slot of every LED, and ask which colour shows. The last slot needs no question.
length   Blink one pixel, and ask whether it is the last. It starts at the patched length, doubles
         while there are more pixels, and then halves the range that is left.
done     The result is known.
failed   An answer showed a fault in the wiring or the patch, or something else ended the check.
"""

from typing import Literal, NamedTuple

from ..base.errors import UsageError, quoted
from ..patch.plan import ChainPlan

Stage = Literal["order", "length", "done", "failed"]

_COLOURS = {"R": "Red", "G": "Green", "B": "Blue", "W": "White"}
_WHITES = {"C": "Cool white", "W": "Warm white", "A": "Amber"}
_ORDER_FAULTS = {
    "mixed": "A mix of colours means that the chip has another number of colours. Choose another.",
    "nothing": "Check the power, the ground wire, and that the data goes to the chain's input end.",
}
_LENGTH_ANSWERS = {
    "last": "The last pixel blinks",
    "more": "There are more pixels after it",
    "nothing": "Nothing blinks",
}


class Question(NamedTuple):
    """What to show on the LEDs, and what to ask. `answers` has the words for each value."""

    pattern: str
    pixel: int
    text: str
    answers: dict[str, str]


class GuidedCheck:
    """One run of the check on one chain. Pixels count from 1, and leave out skipped LEDs."""

    def __init__(self, chain: ChainPlan, most_pixels: int) -> None:
        self.name = chain.name
        self.stage: Stage = "order"
        # The number of answers so far.
        self.step = 0
        self.order = ""
        self.pixel = self.patched_pixels = sum(len(each.sources) for each in chain.segments)
        self.failure: str | None = None
        names = _WHITES if chain.chip.kind == "wwa" else _COLOURS
        self._unplaced = {letter: names[letter] for letter in names if letter in chain.chip.order}
        # The length is known to be at least this, and no more than that if anything is known.
        self._least = 1
        self._most: int | None = None
        self._reach = max(most_pixels, self.pixel)

    @property
    def question(self) -> Question | None:
        if self.stage == "order":
            text = f"Which colour is {quoted(self.name)} showing?"
            answers = self._unplaced | {"mixed": "A mix of colours", "nothing": "Nothing"}
            return Question(f"slot{len(self.order) + 1}", 1, text, answers)
        if self.stage == "length":
            text = f"Pixel {self.pixel} is blinking. Some before it glow. What do you see?"
            return Question("find_end", self.pixel, text, _LENGTH_ANSWERS)
        return None

    def answer(self, value: str) -> None:
        if (question := self.question) is None or value not in question.answers:
            raise UsageError(f"{quoted(value)} is not an answer to this question; give one offered")
        self.step += 1
        if self.stage == "order":
            self._take_colour(value)
        elif value == "last":
            self.stage = "done"
        else:
            self._narrow(has_more=value == "more")

    def cannot_reach_pixel(self) -> None:
        """Note that the output cannot drive the present pixel, and choose an earlier one."""
        self._reach = self.pixel - 1
        if self._reach < self._least:
            self._fail_as_too_long()
        else:
            self.pixel = (self._least + self._reach + 1) // 2

    def fail(self, reason: str) -> None:
        self.stage, self.failure = "failed", reason

    def _take_colour(self, value: str) -> None:
        if value in _ORDER_FAULTS:
            self.fail(_ORDER_FAULTS[value])
            return
        self.order += value
        del self._unplaced[value]
        if len(self._unplaced) == 1:
            self.order += self._unplaced.popitem()[0]
            self.stage = "length"

    def _narrow(self, *, has_more: bool) -> None:
        if has_more:
            self._least = self.pixel + 1
        else:
            self._most = self.pixel - 1
        if self._most is not None and self._least > self._most:
            self.fail(f"The data seems to stop at pixel {self._least}. Check that pixel's joints.")
        elif self._most is not None:
            self.pixel = (self._least + self._most) // 2
        elif self._least > self._reach:
            self._fail_as_too_long()
        else:
            self.pixel = min(2 * self.pixel, self._reach)

    def _fail_as_too_long(self) -> None:
        self.fail(
            f"The chain has more than {self._reach} pixels, which is as far as the check can drive "
            "this output. Cut it in two, or type its length."
        )
