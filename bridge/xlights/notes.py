"""Collects the notes that an import shows to the user."""

from collections.abc import Iterator

from ..base.errors import listed, quoted


class Notes:
    """A list of notes in which subjects with the same text share one line."""

    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def add(self, text: str) -> None:
        """Add a note that has no subject."""
        self._subjects.setdefault(text, {})

    def about(self, subject: str, text: str) -> None:
        """Add a note that reads as `subject` followed by `text`."""
        self._subjects.setdefault(text, {})[subject] = None

    def model(self, name: str, text: str) -> None:
        """Add a note whose subject is a name in quotes, usually a model's."""
        self.about(quoted(name), text)

    def left_out(self, name: str, reason: str) -> None:
        self.model(name, f"is not imported: {reason}")

    def __iter__(self) -> Iterator[str]:
        for text, subjects in self._subjects.items():
            first, *more_subjects = subjects or [""]
            likewise = f" (likewise {listed(more_subjects, most=8)})" if more_subjects else ""
            yield f"{first} {text}{likewise}".lstrip()
