"""Holds the Python client to its released API: `python_api.py check|record SOURCE RECORD`.

griffe's own command compares with a git revision, which a shallow clone lacks.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import griffe

# These say nothing about compatibility, and would tie the record to one checkout.
INCIDENTAL = {"docstring", "git_info", "source_link", "analysis"}


def load(source: Path) -> griffe.Module:
    package = griffe.load("repel", search_paths=[source], allow_inspection=False)
    assert isinstance(package, griffe.Module)
    for module in package["v1"].modules.values():
        module.members.clear()  # generated, and buf checks what they come from
    return package


def portable(node: dict[str, Any]) -> dict[str, Any]:
    if isinstance(node.get("filepath"), str):
        node["filepath"] = Path(node["filepath"]).name
    return {key: value for key, value in node.items() if key not in INCIDENTAL}


def record(source: Path, path: Path) -> None:
    tree = json.loads(load(source).as_json(), object_hook=portable)
    path.write_text(json.dumps(tree, separators=(",", ":"), sort_keys=True) + "\n")


def drop_extra_keywords(obj: griffe.Object) -> None:
    if isinstance(obj, griffe.Function):
        named = [p for p in obj.parameters if p.kind is not griffe.ParameterKind.var_keyword]
        obj.parameters = griffe.Parameters(*named)
    for member in obj.members.values():
        if isinstance(member, griffe.Object):
            drop_extra_keywords(member)


def resolve_bases(module: griffe.Module) -> None:
    """Gives each base the scope that it loses in JSON, or inherited members would go unchecked."""
    for member in module.members.values():
        if isinstance(member, griffe.Module):
            resolve_bases(member)
        elif isinstance(member, griffe.Class):
            for base in member.bases:
                if isinstance(base, griffe.ExprName):
                    base.parent = module


def check(source: Path, path: Path) -> list[str]:
    released, present = griffe.Module.from_json(path.read_text()), load(source)
    griffe.ModulesCollection().set_member("repel", released)  # so that its imports resolve
    resolve_bases(released)
    breaks = list(griffe.find_breaking_changes(released, present))
    # griffe takes it that **settings would accept a removed keyword, so look again without.
    drop_extra_keywords(released)
    drop_extra_keywords(present)
    breaks += griffe.find_breaking_changes(released, present)
    return sorted(
        {
            f"{b.obj.path}: {b.kind.value}: {b.old_value} -> {b.new_value}"
            for b in breaks
            # To griffe, another expression after `self.x =`, or a longer Literal, is a break.
            if b.kind is not griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["check", "record"])
    parser.add_argument("source", type=Path, help="the directory that holds the package")
    parser.add_argument("record", type=Path)
    args = parser.parse_args()
    if args.action == "record":
        record(args.source, args.record)
    elif breaks := check(args.source, args.record):
        sys.exit("\n".join(["The released Python API is broken:", *breaks]))


if __name__ == "__main__":
    main()
