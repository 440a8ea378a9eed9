"""Split a formula into tokens, walk along them, and point at a fault."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from .._errors import FormulaError

MOST_CHARACTERS = 10_000
MOST_DEPTH = 50

# Combining accents are not among \w, and a name typed on a Mac may hold them.
NAME = re.compile(r"(?:[^\W\d]|\.(?![0-9]))[\w.\u0300-\u036f]*")
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
       | (?P<name>{NAME.pattern})
       | (?P<quoted>`[^`]+`)
       | (?P<string>"[^"]*"|'[^']*')
       | (?P<symbol>\*\*|\|\||&&|[<>=!]=|%(?:in|/)?%|[-+*/^:~|&<>=!,()\[\]])
       | (?P<stray>\S)""",
    re.VERBOSE,
)
_STRAYS = {
    "`": "this backtick does not enclose a name",
    '"': "this quote is never closed",
    "'": "this quote is never closed",
    "%": "unexpected '%'. The operators are %in%, %% and %/%; put a name that holds '%' in "
    "backticks",
}


def in_quotes(text: str) -> str:
    return f"'{text}'" if '"' in text else f'"{text}"'


class Token(NamedTuple):
    """`kind` is number, name, quoted (a name in backticks), string, end, or the symbol itself."""

    kind: str
    text: str
    start: int

    def __str__(self) -> str:
        return "the end" if self.kind == "end" else repr(self.text)


class Tokens:
    """A cursor over the tokens of one formula or expression."""

    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise FormulaError(
                f"the formula has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}. "
                "Shorten the names, or compute some terms as columns."
            )
        self.text = text
        self._tokens = [*map(self._token, _TOKEN.finditer(text)), Token("end", "", len(text))]
        self._at = 0
        self._depth = 0

    def _token(self, match: re.Match[str]) -> Token:
        token = Token(match.lastgroup or "stray", match.group(), match.start())
        if token.kind == "stray":
            usual = f"unexpected {token}. If it is part of a name, put the name in backticks"
            raise self.error(_STRAYS.get(token.text, usual), token)
        if token.kind == "number" and (rest := NAME.match(self.text, match.end())):
            name = token.text + rest.group()
            raise self.error(f"write a name that starts with a digit in backticks: `{name}`", token)
        if token.kind == "symbol":
            return token._replace(kind="^" if token.text == "**" else token.text)
        if token.kind in ("quoted", "string"):
            return token._replace(text=token.text[1:-1])
        return token

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def take(self) -> Token:
        token = self.peek()
        self._at += 1
        return token

    def accept(self, *kinds: str) -> Token | None:
        return self.take() if self.peek().kind in kinds else None

    def expect(self, kind: str, expected: str | None = None) -> Token:
        if self.peek().kind != kind:
            raise self.unexpected(expected or repr(kind))
        return self.take()

    def at_call(self, *names: str) -> bool:
        token = self.peek()
        return token.kind == "name" and token.text in names and self.peek(1).kind == "("

    def at_tuple(self) -> bool:
        """Whether a parenthesis opens here and holds a comma of its own."""
        return self.peek().kind == "(" and "," in self.outer_kinds(1)

    def outer_kinds(self, ahead: int = 0) -> list[str]:
        """Of the tokens up to the end of this parenthesis, but for those inside others."""
        kinds, depth = [], 0
        for token in self._tokens[self._at + ahead :]:
            if depth == 0:
                kinds.append(token.kind)
            if (depth := depth + (token.kind in ("(", "[")) - (token.kind in (")", "]"))) < 0:
                break
        return kinds

    def since(self, first: Token) -> str:
        """The constants from that token on, with standard spacing."""
        return "".join(
            in_quotes(x.text) if x.kind == "string" else x.text + " " * (x.kind == ",")
            for x in self._tokens[self._tokens.index(first) : self._at]
        )

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Count one level of nesting, which bounds the parser's recursion."""
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise self.error(f"the formula is nested more than {MOST_DEPTH} deep. Simplify it")
        yield
        self._depth -= 1

    def unexpected(self, expected: str) -> FormulaError:
        return self.error(
            f"expected {expected}, but found {self.peek()}.{self._hint()}".rstrip(".")
        )

    def _hint(self) -> str:
        kind, before = self.peek().kind, self._tokens[max(self._at - 1, 0)].kind
        if kind in ("name", "number") and before == "name" and self._at:
            return " If this is one name with a space, put it in backticks"
        if kind in ("<", "<=", ">", ">=", "==", "!=", "&", "%%", "%/%"):
            return " Here it goes inside I(), as in I(storage > 30)"
        if kind in ("|", "||"):
            return " A random effect goes in parentheses of its own, as in (1 | plot)"
        if kind == "string":
            return " Write a column's name bare, or in backticks"
        return ""

    def error(self, message: str, token: Token | None = None) -> FormulaError:
        """The message, over the formula with a caret under the token (by default the next)."""
        place = (token or self.peek()).start
        start, end = max(place - 60, 0), place + 40
        before = ("..." if start else "") + self.text[start:place]
        after = self.text[place:end] + ("..." if end < len(self.text) else "")
        line = "".join(x if x.isprintable() else " " for x in before + after)
        stop = "" if message.endswith("?") else "."
        return FormulaError(f"{message}{stop}\n    {line}\n    {' ' * len(before)}^")
