"""A model as a list of plain records, each of which refers only to earlier ones.

An object that is used twice is written once, so that models which share an error in a simulation
still share it after loading.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from operator import attrgetter
from typing import Any, NamedTuple

from ._container import Refusal, invalid

MOST_DEPTH, MOST_MODELS = 64, 1_000
MODELS = (
    "equation",
    "nonlinear_fit",
    "nonlinear_mixed_fit",
    "system_fit",
    "mixed_fit",
    "grade_fit",
    "calibrated_fit",
    "generalised_fit",
    "positive_components",
    "product",
    "chain",
    "average",
    "snapshot",
    "by_group",
)
# Each package adds the records of its own classes as it is imported.
RECORDS: dict[str, "Record"] = {}
# The fields of a sound record never raise these, so none may escape from an unsound one.
_FAULTS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, AssertionError)


def require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


class Field(ABC):
    """One type of value, to and from JSON."""

    # An optional one is None where it is absent. A derived one is for the core, and is not read.
    optional = derived = False

    @abstractmethod
    def write(self, value: Any, writer: "Writer") -> Any: ...

    def read(self, plain: Any, reader: "Reader") -> Any:
        """Checks the type and the range."""
        raise NotImplementedError


class Record:
    """A `kind` of record, written for objects of exactly the class `cls`.

    A field is given as its type if the object has an attribute of its name. Otherwise it comes with
    the attribute or function that gives its value from the object, or from its `view`; or with None
    if only format 1 has it. The core reads a live object through the same.

    `read` takes the fields by name, checks them against each other, and makes the object. By
    default the class is called with the attributes, and then its method `check`, if it has one.
    """

    def __init__(
        self,
        kind: str,
        cls: type,
        read: Callable[..., Any] | None = None,
        view: Callable[[Any], Any] = lambda value: value,
        /,
        **fields: Field | tuple[Field, str | Callable[[Any], Any] | None],
    ) -> None:
        self.kind, self.cls, self.read, self.view = kind, cls, read or self._made, view
        pairs = {name: x if isinstance(x, tuple) else (x, name) for name, x in fields.items()}
        self.fields = {name: field for name, (field, _) in pairs.items()}
        self._attributes = {name: get for name, (_, get) in pairs.items() if get is not None}
        self.getters = {
            name: attrgetter(get) if isinstance(get, str) else get
            for name, get in self._attributes.items()
        }
        RECORDS[kind] = cls._record = self  # type: ignore[attr-defined]

    def _made(self, **fields: Any) -> Any:
        made = self.cls(**{str(self._attributes[name]): x for name, x in fields.items()})
        if hasattr(made, "check"):
            made.check()
        return made


def _too_deep() -> Refusal:
    return Refusal(
        f"is too deep: its records nest more than {MOST_DEPTH} deep. Use fewer models inside "
        "models, as by joining the factors of times() into one"
    )


class Writer:
    def __init__(self, rows: bool, subclasses: bool) -> None:
        self.rows, self._subclasses = rows, subclasses
        self.records: list[dict[str, Any]] = []
        self.arrays = bytearray()
        self.described: dict[tuple[int, str | None], tuple[dict[str, Any], object]] = {}
        # An entry holds its object, so that the identity cannot pass to another.
        self._written: dict[int, tuple[int, object]] = {}
        self._depth = 0

    def place_of(self, value: object) -> int:
        if id(value) not in self._written:
            self.records.append(self._record(value))
            self._written[id(value)] = len(self.records) - 1, value
        return self._written[id(value)][0]

    def _record(self, value: object) -> dict[str, Any]:
        record: Record | None = getattr(value, "_record", None)
        if record is None or not (self._subclasses or record.cls is type(value)):
            raise TypeError(
                f"a {type(value).__name__} cannot be saved: a model file holds no code, and so "
                "only silvafit's own kinds of model. Use pickle for a class of your own."
            )
        self._depth += 1
        # Reading it back gives the exact limit, in which derived fields do not count.
        if self._depth > MOST_DEPTH + 8:
            raise _too_deep()
        plain: dict[str, Any] = {"record": record.kind}
        viewed = record.view(value)
        for name, get in record.getters.items():
            plain[name] = record.fields[name].write(get(viewed), self)
        self._depth -= 1
        return plain


class _Entry(NamedTuple):
    """`models` counts those inside it, each as often as it is used."""

    kind: str
    value: Any
    depth: int
    models: int


class Reader:
    def __init__(self, version: int, arrays: memoryview) -> None:
        self._version, self._arrays = version, arrays
        self.made: dict[object, Any] = {}
        self._entries: list[_Entry] = []
        self._used: list[_Entry] = []
        self._bytes_taken = self._coefficients_claimed = 0

    def add(self, plain: Any) -> None:
        kind = plain.get("record") if isinstance(plain, dict) else None
        if not isinstance(kind, str) or kind not in RECORDS:
            raise invalid(f"record {len(self._entries)} is of the unknown kind {kind!r:.40}")
        record, place, self._used = RECORDS[kind], "", []
        try:
            needed = [name for name, field in record.fields.items() if not field.optional]
            # From format 2 on, a field that this version does not know is passed over.
            known = self._version > 1 or plain.keys() <= {"record", *record.fields}
            require(known and plain.keys() >= {*needed}, f"its fields must be {', '.join(needed)}")
            values = {}
            for name, field in record.fields.items():
                place = f", field {name}"
                if not field.derived:
                    values[name] = field.read(plain.get(name), self)
            place, extent = "", self._extent(kind)
            self._entries.append(_Entry(kind, record.read(**values), *extent))
        except Refusal:
            raise
        except (*_FAULTS, RuntimeError) as fault:
            raise invalid(f"record {len(self._entries)}, {kind}{place}: {fault!s:.300}") from fault

    def _extent(self, kind: str) -> tuple[int, int]:
        depth = 1 + max((entry.depth for entry in self._used), default=0)
        models = (kind in MODELS) + sum(entry.models for entry in self._used)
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
