"""A cache that forgets by size, since one entry may be a thousand times another."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """Values by key, within a budget for the sum of their sizes."""

    def __init__(self, budget: int, size: Callable[[Value], int]) -> None:
        self._budget, self._size = budget, size
        self._entries: dict[Hashable, Value] = {}
        self._used = 0

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The least recently used entries go first, and the newest always stays."""
        value = self._entries.pop(key, None)
        if value is None:
            value = make()
            self._used += self._size(value)
        while self._used > self._budget and self._entries:
            self._used -= self._size(self._entries.pop(next(iter(self._entries))))
        self._entries[key] = value
        return value
