"""The building blocks of the schema. Each converts a value to JSON, and validates it when read.

The checks let a reader tell damage from a bug. Stored JSON of the wrong shape raises `WrongShape`
here, before the ledger sees it, so any other exception comes from fixlimit's own code.
"""

from collections.abc import Callable, Mapping
from typing import Any


class WrongShape(Exception):
    """Stored JSON is not what the schema declares."""


class Shape:
    """The JSON types that a stored value may have, and any functions that convert it."""

    def __init__(
        self,
        *types: type,
        encode: Callable[[Any], Any] | None = None,
        decode: Callable[[Any], Any] | None = None,
    ) -> None:
        self.types, self.encode, self.decode = frozenset(types), encode, decode

    def write(self, value: Any) -> Any:
        return self.encode(value) if self.encode else value

    def read(self, stored: Any) -> Any:
        if type(stored) not in self.types:
            raise WrongShape(f"a value is of type {type(stored).__name__}")
        return self.decode(stored) if self.decode else stored


class Record(Shape):
    """A JSON object with exactly these keys, which is read as an instance of `kind`.

    `renamed` maps a stored key to its attribute, where their names differ.
    """

    def __init__(self, kind: type, renamed: Mapping[str, str] | None = None, **keys: Shape) -> None:
        super().__init__(dict, encode=self.write, decode=self.read)
        self.kind, self.keys, self.renamed = kind, keys, renamed or {}
        # Every event of every process passes through the loops below, so they call a function
        # only for the values that need converting.
        names = [(key, self.renamed.get(key, key), shape) for key, shape in keys.items()]
        self._writers = [(key, name, shape.encode) for key, name, shape in names]
        self._readers = [(key, name, shape.types, shape.decode) for key, name, shape in names]

    def without(self, *dropped: str) -> "Record":
        """This record less some keys, for an earlier format. Their attributes get the defaults."""
        keys = {key: shape for key, shape in self.keys.items() if key not in dropped}
        return Record(self.kind, self.renamed, **keys)

    def write(self, value: Any) -> dict[str, Any]:
        return {
            key: encode(getattr(value, name)) if encode else getattr(value, name)
            for key, name, encode in self._writers
        }

    def read(self, stored: Any) -> Any:
        if type(stored) is not dict or len(stored) != len(self._readers):
            raise WrongShape(f"expected the keys {', '.join(self.keys)}")
        arguments = {}
        for key, name, types, decode in self._readers:
            value = stored.get(key, ...)
            if type(value) not in types:
                raise WrongShape(f"{key} is missing or of the wrong type")
            arguments[name] = decode(value) if decode else value
        return self.kind(**arguments)


def optional(shape: Shape) -> Shape:
    """A value that may be null. `shape` must not have an `encode`."""
    assert shape.encode is None
    return Shape(
        *shape.types,
        type(None),
        decode=shape.decode and (lambda stored: None if stored is None else shape.read(stored)),
    )


def list_of(item: Shape, kind: Callable[[Any], Any] = list, *, empty: bool = True) -> Shape:
    """A JSON array of any length, which is read as a `kind`."""

    def decode(stored: list[Any]) -> Any:
        if not (stored or empty):
            raise WrongShape("a list is empty")
        return kind(map(item.read, stored))

    encode = item.encode
    return Shape(list, encode=encode and (lambda items: [*map(encode, items)]), decode=decode)


def row(*items: Shape) -> Shape:
    """A tuple of fixed length, stored as a JSON array. Its items are written without conversion."""

    def decode(stored: list[Any]) -> tuple[Any, ...]:
        if len(stored) != len(items):
            raise WrongShape(f"a list has {len(stored)} values instead of {len(items)}")
        return tuple(map(_read, items, stored))

    return Shape(list, decode=decode)


def _read(shape: Shape, stored: Any) -> Any:
    return shape.read(stored)


def table_of(item: Shape) -> Shape:
    """A dict with any strings as its keys."""

    def encode(table: dict[str, Any]) -> dict[str, Any]:
        return {key: item.write(value) for key, value in table.items()}

    def decode(stored: dict[str, Any]) -> dict[str, Any]:
        if item.decode is None and item.types.issuperset(map(type, stored.values())):
            return stored
        return {key: item.read(value) for key, value in stored.items()}

    return Shape(dict, encode=encode if item.encode else None, decode=decode)


def by_window(item: Shape) -> Shape:
    """A dict by window length. It is stored as pairs, because JSON has only strings as keys."""
    pairs = list_of(row(WINDOW_LENGTH, item), dict)
    return Shape(list, encode=lambda table: [*table.items()], decode=pairs.decode)


def one_of(names: Mapping[Any, str]) -> Shape:
    """One of a few values, each stored under its name."""
    values = {name: value for value, name in names.items()}

    def decode(stored: str) -> Any:
        if stored not in values:
            raise WrongShape(f"expected one of {', '.join(values)}")
        return values[stored]

    return Shape(str, encode=names.__getitem__, decode=decode)


def _positive(stored: int) -> int:
    if stored <= 0:
        raise WrongShape("a window's length is not positive")
    return stored


TEXT, FLAG, INTEGER, NUMBER = Shape(str), Shape(bool), Shape(int), Shape(int, float)
WINDOW_LENGTH = Shape(int, decode=_positive)
