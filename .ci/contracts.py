"""A contract for import-linter, which pyproject.toml names."""

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


class ThroughInit(Contract):
    """No module imports a file inside another package."""

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        found = [
            f"{importer} -> {module}"
            for module in sorted(graph.modules)
            for importer in sorted(graph.find_modules_that_directly_import(module))
            if module.count(".") > 1 and importer.split(".")[:2] != module.split(".")[:2]
        ]
        return ContractCheck(kept=not found, metadata={"found": found})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for line in check.metadata["found"]:
            output.print_error(line)
