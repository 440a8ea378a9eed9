"""A model as a list of plain records, each of which refers only to earlier ones.

An object that is used twice is written once, so that models which share an error in a simulation
still share it after loading.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from ._container import Refusal, invalid

MOST_DEPTH, MOST_MODELS = 64, 1_000
# The fields of a sound record never raise these, so none may escape from an unsound one.
_FAULTS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, AssertionError)

_Class = TypeVar("_Class")


def require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def assembled(cls: type[_Class], **state: Any) -> _Class:
    """An object whose constructor would learn from rows what is known already."""
    made = cls.__new__(cls)
    vars(made).update(state)
    return made


class Field(ABC):
    """One type of value, to and from JSON."""

    @abstractmethod
    def write(self, value: Any, writer: "Writer") -> Any: ...

    @abstractmethod
    def read(self, plain: Any, reader: "Reader") -> Any:
        """Checks the type and the range."""


class Record:
    """A `kind` of record, written for objects of exactly the class `cls`.

    Each field has its type, and the attribute or function that gives its value from the object, or
    from its `view`. `read` takes the fields by name, checks them against each other, and makes the
    object.
    """

    def __init__(
        self,
        kind: str,
        cls: type,
        read: Callable[..., Any],
        view: Callable[[Any], Any] = lambda value: value,
        /,
        **fields: tuple[Field, str | Callable[[Any], Any]],
    ) -> None:
        self.kind, self.cls, self.read, self.view = kind, cls, read, view
        self.fields = {name: field for name, (field, _) in fields.items()}
        self.getters = {
            name: attrgetter(get) if isinstance(get, str) else get
            for name, (_, get) in fields.items()
        }


def _too_deep() -> Refusal:
    return Refusal(
        f"is too deep: its records nest more than {MOST_DEPTH} deep. Use fewer models inside "
        "models, as by joining the factors of times() into one"
    )


class Writer:
    def __init__(self, schema: Iterable[Record], rows: bool) -> None:
        self.rows = rows
        self.records: list[dict[str, Any]] = []
        self.arrays = bytearray()
        self._schema = {record.cls: record for record in schema}
        # An entry holds its object, so that the identity cannot pass to another.
        self._written: dict[int, tuple[int, object]] = {}
        self._depth = 0

    def place_of(self, value: object) -> int:
        if id(value) not in self._written:
            self.records.append(self._record(value))
            self._written[id(value)] = len(self.records) - 1, value
        return self._written[id(value)][0]

    def _record(self, value: object) -> dict[str, Any]:
        if (record := self._schema.get(type(value))) is None:
            raise TypeError(
                f"a {type(value).__name__} cannot be saved: a model file holds no code, and so "
                "only silvafit's own kinds of model. Use pickle for a class of your own."
            )
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise _too_deep()
        plain: dict[str, Any] = {"record": record.kind}
        viewed = record.view(value)
        for name, field in record.fields.items():
            plain[name] = field.write(record.getters[name](viewed), self)
        self._depth -= 1
        return plain


class _Entry(NamedTuple):
    """`models` counts those inside it, each as often as it is used."""

    kind: str
    value: Any
    depth: int
    models: int


class Reader:
    def __init__(
        self, schema: Iterable[Record], models: Collection[str], arrays: memoryview
    ) -> None:
        self._schema = {record.kind: record for record in schema}
        self._models, self._arrays = models, arrays
        self._entries: list[_Entry] = []
        self._used: list[_Entry] = []
        self._bytes_taken = self._coefficients_claimed = 0

    def add(self, plain: Any) -> None:
        kind = plain.get("record") if isinstance(plain, dict) else None
        if not isinstance(kind, str) or kind not in self._schema:
            raise invalid(f"record {len(self._entries)} is of the unknown kind {kind!r:.40}")
        record, place, self._used = self._schema[kind], "", []
        try:
            names = record.fields.keys()
            require(plain.keys() == {"record", *names}, f"its fields must be {', '.join(names)}")
            values = {}
            for name, field in record.fields.items():
                place = f", field {name}"
                values[name] = field.read(plain[name], self)
            place, extent = "", self._extent(kind)
            self._entries.append(_Entry(kind, record.read(**values), *extent))
        except Refusal:
            raise
        except (*_FAULTS, RuntimeError) as fault:
            raise invalid(f"record {len(self._entries)}, {kind}{place}: {fault!s:.300}") from fault

    def _extent(self, kind: str) -> tuple[int, int]:
        depth = 1 + max((entry.depth for entry in self._used), default=0)
        models = (kind in self._models) + sum(entry.models for entry in self._used)
        if depth > MOST_DEPTH:
            raise _too_deep()
        if models > MOST_MODELS:
            raise Refusal(
                f"is too large: it is made of over {MOST_MODELS:,} models. Average fewer of them"
            )
        return depth, models

    def earlier(self, place: Any, kinds: Collection[str]) -> Any:
        require(type(place) is int and 0 <= place < len(self._entries), "no such earlier record")
        entry = self._entries[place]
        require(entry.kind in kinds, f"it needs {' or '.join(kinds)}, not {entry.kind}")
        self._used.append(entry)
        return entry.value

    def last(self, kinds: Collection[str]) -> Any:
        if not self._entries or self._entries[-1].kind not in kinds:
            raise invalid("its last record is not a model")
        return self._entries[-1].value

    def take(self, start: Any, size: int) -> memoryview:
        """Some of the arrays' bytes. In all, no more can be taken than there are."""
        self._bytes_taken += size
        inside = type(start) is int and 0 <= start <= len(self._arrays) - size
        require(inside and self._bytes_taken <= len(self._arrays), "an array lies outside the file")
        return self._arrays[start : start + size]

    def claim(self, coefficients: int) -> None:
        """Each coefficient is claimed at most thrice, and has over three numbers in the file."""
        self._coefficients_claimed += coefficients
        require(
            8 * self._coefficients_claimed <= len(self._arrays),
            "it has more coefficients than the file holds",
        )
