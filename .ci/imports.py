"""Fails if source files of one crate or package import each other, directly or in a ring."""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Module = tuple[str, ...]
Graph = dict[Path, set[Path]]

REPOSITORY = Path(__file__).resolve().parents[1]


def flattened(tree: str) -> Iterator[Module]:
    """The paths of a `use` tree such as `a::{b, c::{self, d as e}}`."""
    if group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        items = ",".join(group[1] + item.strip() for item in group[2].split(",") if item.strip())
        yield from flattened(tree[: group.start()] + items + tree[group.end() :])
    else:
        yield from (tuple(path.split()[0].split("::")) for path in tree.split(","))


class Crate:
    """The files below one `src`. A re-export is no import: it leads to the item's own file."""

    def __init__(self, source: Path) -> None:
        self.files: dict[Module, Path] = {}
        for file in source.rglob("*.rs"):
            parts = file.relative_to(source).with_suffix("").parts
            if "tests" not in parts and parts != ("main",):
                self.files[parts[:-1] if parts[-1] in ("lib", "mod") else parts] = file

    def graph(self) -> Graph:
        return {
            file: {found for path in self.imports(module) if (found := self.home(module, path))}
            - {file}
            for module, file in self.files.items()
        }

    def code(self, module: Module) -> str:
        text = self.files[module].read_text().split("#[cfg(test)]\nmod tests {")[0]
        return re.sub(r"//.*", "", text)

    def imports(self, module: Module) -> Iterator[Module]:
        code = re.sub(r"pub(\(\w+\))? use [^;]+;", "", self.code(module))
        for tree in re.findall(r"\buse ([^;]+);", code):
            yield from flattened(tree)
        for path in re.findall(r"\b(?:crate|super)(?:::\w+)+", re.sub(r"\buse [^;]+;", "", code)):
            yield tuple(path.split("::"))

    def home(self, module: Module, path: Module) -> Path | None:
        """The file that defines what `module` calls `path`, if it is of this crate."""
        if path[0] not in ("crate", "super", "self") and (*module, path[0]) not in self.files:
            return None
        for name in path:
            if name in ("crate", "super"):
                module = () if name == "crate" else module[:-1]
            elif (*module, name) in self.files:
                module = (*module, name)
            elif name != "self":
                for tree in re.findall(r"pub(?:\(\w+\))? use ([^;]+);", self.code(module)):
                    for exported in flattened(tree):
                        if exported[-1] == name:
                            return self.home(module, exported)
                break
        return self.files.get(module)


def python_graph(package: Path) -> Graph:
    def imported(file: Path) -> Iterator[Path]:
        for dots, module, names in re.findall(r"from (\.+)(\w*) import (.+)", file.read_text()):
            for name in [module] if module else re.findall(r"\w+", names):
                yield file.parents[len(dots) - 1] / f"{name}.py"

    return {file: set(imported(file)) for file in package.rglob("*.py")}


def main() -> int:
    graphs = [Crate(source).graph() for source in sorted(REPOSITORY.glob("crates/*/src"))]
    graphs.append(python_graph(REPOSITORY / "crates/lisa-python/python"))
    graph = {file: imports for part in graphs for file, imports in part.items()}
    rings = 0
    while True:
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            ring = error.args[1][::-1]
            print(" imports ".join(str(file.relative_to(REPOSITORY)) for file in ring))
            graph[ring[0]].remove(ring[1])
            rings += 1
        else:
            print(f"{len(graph)} files, {rings} rings of imports")
            return min(rings, 1)


if __name__ == "__main__":
    sys.exit(main())
