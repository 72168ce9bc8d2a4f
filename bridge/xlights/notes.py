"""What an import has to tell. One cause makes one line, however many models share it."""

from collections.abc import Iterator

from ..base.errors import listed, quoted


class Notes:
    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def add(self, text: str) -> None:
        self._subjects.setdefault(text, {})

    def about(self, subject: str, text: str) -> None:
        self._subjects.setdefault(text, {})[subject] = None

    def model(self, name: str, text: str) -> None:
        self.about(quoted(name), text)

    def left_out(self, name: str, reason: str) -> None:
        self.model(name, f"is not imported: {reason}")

    def __iter__(self) -> Iterator[str]:
        for text, subjects in self._subjects.items():
            first, *more_subjects = subjects or [""]
            likewise = f" (likewise {listed(more_subjects, most=8)})" if more_subjects else ""
            yield f"{first} {text}{likewise}".lstrip()
