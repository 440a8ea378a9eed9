"""What MkDocs needs to make a site of pages that are written as plain Markdown, and what
mkdocstrings needs to show the package as its users see it."""

import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./([^)]+)\)")
MADE_BY_USERS = ("Calibrator", "Equation", "FormulaRegressor", "SharedError", "Table", "Var")


def on_files(files: Files, config: Any) -> None:
    """The README is the first page, and the source files that pages link to come along as text."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    readme = re.sub(r"\]\((?!https?:|#)", "](../", readme).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    pages = "".join(page.content_string for page in files.documentation_pages())
    for name in set(LINK_OUT_OF_DOCS.findall(pages)):
        files.append(File.generated(config, f"source/{name}.txt", abs_src_path=str(ROOT / name)))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """GitHub needs a bar in a table's code escaped, and Python-Markdown would show the escape."""

    def unescaped(row: re.Match[str]) -> str:
        return re.sub(r"(`+).*?\1", lambda code: code[0].replace(r"\|", "|"), row[0])

    return LINK_OUT_OF_DOCS.sub(r"](source/\1.txt)", re.sub(r"(?m)^\|.*", unescaped, markdown))


class PublicView(griffe.Extension):
    """Folds private bases into the public classes, and leaves out types, which have private
    names. Properties join their class's list of attributes, and public names become links."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        griffe.DataclassesExtension().on_package(pkg=pkg)
        modules = [pkg, *(x for x in pkg.modules.values() if not x.name.startswith("_"))]
        names = [x[name] for x in modules for name in x.exports if not x[name].is_module]
        public = {x.path: x.final_target if x.is_alias else x for x in names}
        shown = list(public.values())
        # Classes share their bases' members, so all are read before any is changed.
        classes = {x: _members(x, shown) for x in shown if x.is_class}
        for owner, (members, base) in classes.items():
            _fold(owner, members, base)
            shown += [x for x in members.values() if x.is_function]
        for item in set(shown):
            if item.is_function:
                _without_types(item, pkg)
            if item.docstring:
                item.docstring.value = _linked(item, public)


def _members(owner: griffe.Class, public: list[Any]) -> tuple[dict[str, Any], str | None]:
    """The described members that no public base lists, and the nearest such base."""
    members: dict[str, Any] = {}
    for base in [owner, *owner.mro()]:
        if base is not owner and base in public:
            return members, base.name
        for name, member in base.members.items():
            if name == "__init__" or (member.docstring and not name.startswith("_")):
                members.setdefault(name, member)
    return members, next((x for x in map(str, owner.bases) if x.endswith(("Error", "Warning"))), "")


def _fold(owner: griffe.Class, members: dict[str, Any], base: str | None) -> None:
    if not owner.name.startswith(MADE_BY_USERS):
        members.pop("__init__", None)
    prose, *sections = re.split(r"\n\n(?=Args:|Attributes:)", owner.docstring.value)
    if base:
        prose += f"\n\nA subclass of `{base}`."
    attributes = "".join(
        f"\n    {name}: {' '.join(x.docstring.value.split())}"
        for name, x in sorted(members.items())
        if x.is_attribute
    )
    text = "\n\n".join([prose, *sections])
    heading = "\n\nAttributes:" if attributes and "\nAttributes:" not in text else ""
    owner.docstring.value = text + heading + attributes
    owner.bases, owner.decorators = [], []
    owner.members = {
        name: griffe.Alias(name, x, parent=owner) if x.parent is not owner else x
        for name, x in members.items()
        if x.is_function
    }


def _without_types(function: griffe.Function, package: griffe.Module) -> None:
    function.returns = None
    for parameter in function.parameters:
        parameter.annotation = None
        if isinstance(parameter.default, griffe.ExprName):
            parameter.default = package.modules_collection[parameter.default.canonical_path].value


def _linked(item: griffe.Object, public: dict[str, Any]) -> str:
    """Quoted text becomes code, or a formula's * would be emphasis. An argument that has a
    function's name, as `fit` often does, gets no link."""
    own = {item.name, *(x.name for x in item.parameters)}

    def link(code: re.Match[str]) -> str:
        if code[0].startswith('"'):
            return f"`` {code[0]} ``"
        path = f"silvafit.{code[1]}"
        return f"[{code[0]}][{path}]" if path in public and code[1] not in own else code[0]

    return re.sub(r'`([^`]+)`|"[^"]+"', link, item.docstring.value)
