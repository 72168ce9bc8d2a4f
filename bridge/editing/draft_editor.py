"""Changes one place in a draft, and no other that shares it through a YAML anchor."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..config.aliases import write_out_aliases
from ..config.editor import Editor
from ..config.problems import KeyPath, PatchError
from ..config.writing import as_typed


class DraftEditor:
    """An `Editor` that writes an anchor's aliases out in full, if a change would reach them."""

    def __init__(self, text: str) -> None:
        self._editor = Editor(text)
        self.get = self._editor.get

    @property
    def text(self) -> str:
        return self._editor.text

    def set(self, path: KeyPath, value: object) -> None:
        self._change_alone(path, lambda: self._editor.set(path, value))

    def rename_key(self, path: KeyPath, new: str) -> None:
        self._change_alone(path[:-1], lambda: self._editor.rename_key(path, new))

    def insert(self, path: KeyPath, index: int, item: object) -> None:
        self._change_alone(path, lambda: self._editor.insert(path, index, item))

    def remove(self, path: KeyPath) -> None:
        """Take an item out of a list, with the heading above it."""
        expected = [item for index, item in enumerate(self.get(path[:-1])) if index != path[-1]]

        def remove() -> None:
            self._editor.remove_heading(path)
            self._editor.remove(path)

        self._change_alone(path[:-1], remove, expected)

    def move(self, path: KeyPath, to: int) -> None:
        expected = list(self.get(path[:-1]))
        expected.insert(to, expected.pop(int(path[-1])))
        self._change_alone(path[:-1], lambda: self._editor.move(path, to), expected)

    def remove_comments(self, pattern: re.Pattern[str], after: KeyPath | None = None) -> None:
        self._editor.remove_comments(pattern, after)

    def _change_alone(
        self, path: KeyPath, change: Callable[[], None], expected: object = None
    ) -> None:
        """Make a change within `path`. If `expected` is given, that must be the result there."""
        text, before = self.text, self.get(())
        with suppress(PatchError):
            change()
            is_as_expected = expected is None or as_typed(expected) == as_typed(self.get(path))
            if is_as_expected and _is_same_outside(before, self.get(()), path):
                return
        self._editor.rewrite(write_out_aliases(text, path))
        change()


def _is_same_outside(before: Any, after: Any, path: KeyPath) -> bool:
    """Return whether two trees are equal, apart from what is at a path."""
    if not path or not isinstance(before, dict | list) or type(before) is not type(after):
        return True
    step = path[0] if isinstance(before, list) else str(path[0])
    old, new = (
        dict(enumerate(each) if isinstance(each, list) else each) for each in (before, after)
    )
    return _is_same_outside(old.pop(step, None), new.pop(step, None), path[1:]) and old == new
