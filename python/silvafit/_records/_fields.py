"""The types of a record's fields."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._formula import Column, parse_expression
from ._schema import MODELS, Field, Reader, Writer, require

_ARRAY_TYPE = re.compile(
    r"b1|[iu][1248]|f[248]|[Mm]8(\[([1-9]\d{0,5})?([YMWDhms]|[munpfa]s)\])?", re.ASCII
)


@dataclass(frozen=True)
class _Exactly(Field):
    kind: type

    def write(self, value: Any, writer: Writer) -> Any:
        return str.__str__(value) if self.kind is str else self.kind(value)

    def read(self, plain: Any, reader: Reader) -> Any:
        require(type(plain) is self.kind, f"{plain!r:.40} is not a {self.kind.__name__}")
        return plain


@dataclass(frozen=True)
class Whole(Field):
    least: int = 0
    most: int = 2**53

    def write(self, value: Any, writer: Writer) -> int:
        return int(value)

    def read(self, plain: Any, reader: Reader) -> Any:
        require(
            type(plain) is int and self.least <= plain <= self.most,
            f"{plain!r:.40} is not a whole number from {self.least} to {self.most}",
        )
        return plain


class _Size(Whole):
    """A number of coefficients, for which memory will be set aside."""

    def read(self, plain: Any, reader: Reader) -> Any:
        reader.claim(super().read(plain, reader))
        return plain


@dataclass(frozen=True)
class NumberField(Field):
    """JSON's shortest digits give back the same bits. It has none for "inf", "-inf" and "nan"."""

    least: float = -math.inf
    finite: bool = True

    def write(self, value: Any, writer: Writer) -> float | str:
        return float(value) if math.isfinite(value) else repr(float(value))

    def read(self, plain: Any, reader: Reader) -> float:
        spelt = plain in ("inf", "-inf", "nan")
        require(spelt or type(plain) in (int, float), f"{plain!r:.40} is not a number")
        value = float(plain)
        require(math.isfinite(value) or not self.finite, f"{value} is not finite")
        require(not value < self.least, f"{value} is below {self.least}")
        return value


class Choice(Field):
    def __init__(self, *choices: str) -> None:
        self.choices = choices

    def write(self, value: Any, writer: Writer) -> Any:
        return value

    def read(self, plain: Any, reader: Reader) -> Any:
        require(plain in self.choices, f"{plain!r:.40} is not one of {self.choices}")
        return plain


class _Expression(Field):
    """Its text, and for the core its steps. A bare column's name may hold backticks, and so is
    given too. Format 1 has only that name, or else the text."""

    def write(self, value: Any, writer: Writer) -> Any:
        bare = {"column": value.name} if isinstance(value, Column) else {}
        named = {"levels": list(value.levels)} if value.levels else {}
        return {"text": value.text, "steps": value.steps, **bare, **named}

    def read(self, plain: Any, reader: Reader) -> Any:
        if isinstance(plain, dict) and "column" in plain:
            return Column(TEXT.read(plain["column"], reader))
        return parse_expression(plain["text"] if isinstance(plain, dict) else plain)


@dataclass(frozen=True)
class Maybe(Field):
    field: Field

    def write(self, value: Any, writer: Writer) -> Any:
        return None if value is None else self.field.write(value, writer)

    def read(self, plain: Any, reader: Reader) -> Any:
        return None if plain is None else self.field.read(plain, reader)


class Optional(Maybe):
    """A field that not every file has."""

    optional = True


class Derived(Optional):
    """What the core would need a formula or the rows to work out, and Python works out again."""

    derived = True


class UnlessLeftOut(Maybe):
    """Null in a file without rows."""

    def write(self, value: Any, writer: Writer) -> Any:
        return super().write(value if writer.rows else None, writer)


@dataclass(frozen=True)
class Many(Field):
    field: Field
    least: int = 0
    distinct: bool = False

    def write(self, value: Any, writer: Writer) -> list[Any]:
        return [self.field.write(item, writer) for item in value]

    def read(self, plain: Any, reader: Reader) -> tuple[Any, ...]:
        require(type(plain) is list, f"{plain!r:.40} is not a list")
        require(len(plain) >= self.least, f"it needs at least {self.least} entries")
        items = tuple([self.field.read(item, reader) for item in plain])
        require(not self.distinct or len(set(items)) == len(items), "it repeats an entry")
        return items


class Row(Field):
    """A list with a type for each place."""

    def __init__(self, *fields: Field) -> None:
        self.fields = fields

    def write(self, value: Any, writer: Writer) -> list[Any]:
        return [field.write(x, writer) for field, x in zip(self.fields, value, strict=True)]

    def read(self, plain: Any, reader: Reader) -> tuple[Any, ...]:
        size = len(self.fields)
        require(type(plain) is list and len(plain) == size, f"it needs a list of {size}")
        return tuple(field.read(x, reader) for field, x in zip(self.fields, plain, strict=True))


class Pairs(Field):
    """A mapping as a list of pairs, since its order counts."""

    def __init__(self, key: Field, value: Field, least: int = 0) -> None:
        self._pairs = Many(Row(key, value), least)

    def write(self, value: Any, writer: Writer) -> list[Any]:
        return self._pairs.write(value.items(), writer)

    def read(self, plain: Any, reader: Reader) -> dict[Any, Any]:
        mapping = dict(self._pairs.read(plain, reader))
        require(len(mapping) == len(plain), "it repeats a name")
        return mapping


class Ref(Field):
    """The place of an earlier record of one of these kinds."""

    def __init__(self, *kinds: str) -> None:
        self.kinds = kinds

    def write(self, value: Any, writer: Writer) -> int:
        return writer.place_of(value)

    def read(self, plain: Any, reader: Reader) -> Any:
        return reader.earlier(plain, self.kinds)


@dataclass(frozen=True)
class Array(Field):
    """Raw little-endian values of one type, or of any if that is None.

    The order of rows and columns is kept, because a matrix product's rounding depends on it. An
    array that is used twice is written once.
    """

    type: str | None
    dimensions: int
    finite: bool = False

    def write(self, value: Any, writer: Writer) -> dict[str, Any]:
        if known := writer.described.get((id(value), self.type)):
            return known[0]
        array = np.asarray(value, self.type)
        order: Any = "F" if array.flags.fnc else "C"
        name = array.dtype.str[1:] if array.itemsize <= 8 else "f8"
        start = len(writer.arrays)
        writer.arrays += array.astype("<" + name, copy=False).tobytes(order)
        plain = {"type": name, "shape": list(array.shape), "order": order, "start": start}
        writer.described[id(value), self.type] = plain, value
        return plain

    def read(self, plain: Any, reader: Reader) -> Any:
        keys = {"type", "shape", "order", "start"}
        require(isinstance(plain, dict) and plain.keys() == keys, "it is not an array")
        name, shape = TEXT.read(plain["type"], reader), Many(WHOLE).read(plain["shape"], reader)
        known = name == self.type if self.type else _ARRAY_TYPE.fullmatch(name)
        require(known, f"it cannot be an array of {name!r:.40}")
        require(len(shape) == self.dimensions, f"it needs {self.dimensions} dimensions")
        stored, order = np.dtype("<" + name), Choice("C", "F").read(plain["order"], reader)
        if (key := (WHOLE.read(plain["start"], reader), name, shape, order)) not in reader.made:
            raw = reader.take(key[0], math.prod(shape) * stored.itemsize)
            flat = np.frombuffer(raw, "u1" if name == "b1" else stored).astype(name)
            reader.made[key] = flat.reshape(shape, order=order)
        array = reader.made[key]
        require(not self.finite or np.isfinite(array).all(), "it has a value that is not finite")
        return array


TEXT, FLAG, WHOLE, SIZE = _Exactly(str), _Exactly(bool), Whole(), _Size(1)
NUMBER, NOT_NEGATIVE, ANY_NUMBER = NumberField(), NumberField(0.0), NumberField(finite=False)
EXPRESSION = _Expression()
EXPRESSIONS, NAMES = Many(EXPRESSION), Many(TEXT, 1, distinct=True)
VECTOR, MATRIX, INDICES = Array("f8", 1, True), Array("f8", 2, True), Array("i8", 1)
THREADS, MODEL = Maybe(Whole(1)), Ref(*MODELS)
RANGES = Pairs(EXPRESSION, Row(ANY_NUMBER, ANY_NUMBER))


def all_below(indices: Any, count: int) -> bool:
    return bool(np.min(indices, initial=0) >= 0 and np.max(indices, initial=-1) < count)
