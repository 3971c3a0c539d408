"""What reading found: the changes that it made, and the labels that it saw."""

from dataclasses import dataclass, field

from densitystack.core.errors import warn
from densitystack.core.located import located as located


@dataclass
class Findings:
    """Each kind of change with its count and first example, and the labels seen before any filter."""

    changes: dict[str, tuple[int, str]] = field(default_factory=dict)
    seen: dict[str, dict[str, None]] = field(default_factory=dict)

    def note(self, change: str, count: int, example: str) -> None:
        earlier, first = self.changes.get(change, (0, example))
        self.changes[change] = (earlier + count, first)

    def add(self, other: "Findings") -> None:
        for change, (count, example) in other.changes.items():
            self.note(change, count, example)
        for column, labels in other.seen.items():
            self.seen.setdefault(column, {}).update(labels)

    def messages(self) -> list[str]:
        return [
            f"{change} ({example})." if count == 1 else f"{change} ({count:,} cases, such as {example})."
            for change, (count, example) in self.changes.items()
        ]

    def warn(self) -> None:
        for message in self.messages():
            warn(message)
