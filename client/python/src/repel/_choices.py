"""The choices of a Categorical: as literals that any process can read, and found by value."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from repel.v1 import session_pb2 as pb


def encode_choices(choices: Sequence[Any]) -> pb.Categories:
    if isinstance(choices, str):
        raise ValueError("a Categorical needs a list of choices, not one string")
    if all(isinstance(choice, str) for choice in choices):
        return pb.Categories(names=choices)
    literals = [_literal(choice) for choice in choices]
    # Other clients see only the names, so text goes unquoted unless "1" would then clash with 1.
    names = [c if isinstance(c, str) else text for c, text in zip(choices, literals, strict=True)]
    distinct = len(set(names)) == len(names)
    return pb.Categories(names=names if distinct else literals, literals=literals)


def decode_choices(message: pb.Categories) -> list[Any]:
    try:
        return [ast.literal_eval(text) for text in message.literals] or list(message.names)
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        raise ValueError("its choices are not all Python literals") from None


def find_choice(choices: Sequence[Any], value: Any) -> int | None:
    """Returns the index of the choice that a value stands for, if there is just one."""
    if isinstance(value, str):
        return choices.index(value) if value in choices else None
    try:
        literal = _literal(value)
    except ValueError:
        return None
    value = ast.literal_eval(literal)  # without NumPy's types, whose == is not a plain bool
    equal = [i for i, choice in enumerate(choices) if choice == value]
    if len(equal) > 1:  # 1, 1.0 and True are equal, but may be different choices
        equal = [i for i in equal if _literal(choices[i]) == literal]
    return equal[0] if equal else None


def read_choice(choices: Sequence[Any], cell: Any) -> int | None:
    """Is find_choice for a table's cell, whose type may not have survived a CSV file."""
    if (index := find_choice(choices, cell)) is not None:
        return index
    texts = {str(cell), as_written(cell), as_written(cell).strip()}
    if isinstance(cell, bool | np.bool_):
        texts |= {str(cell).lower(), str(cell).upper()}
    elif isinstance(cell, float) and math.isnan(cell):
        texts = {"None", "NA", "N/A", "null"}  # which pandas reads as NaN
    alike = [i for i, choice in enumerate(choices) if str(choice) in texts]
    return alike[0] if len(alike) == 1 else None


def as_written(cell: Any) -> str:
    """Returns a cell's text, without the apostrophe that keeps a spreadsheet from running it."""
    if isinstance(cell, float) and cell.is_integer():  # a gap turns a column of ints into floats
        return str(int(cell))
    return re.sub(r"^'(?=['\s]*[-=+@])", "", str(cell))


def _literal(value: Any) -> str:
    """Returns text from which ast.literal_eval makes the same value, of the same type."""
    if isinstance(value, np.generic):
        value = value.item()
    kind = type(value)  # a subclass, such as an enum, would not come back as itself
    if kind is float and math.isinf(value):
        return "1e999" if value > 0 else "-1e999"
    if value is None or kind in (bool, int, str, bytes):
        return repr(value)
    if kind in (float, complex) and np.isfinite(value):
        return repr(value)
    if kind is dict:
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if kind is list:
        return "[" + ", ".join(map(_literal, value)) + "]"
    if kind is tuple:
        return "(" + ", ".join(map(_literal, value)) + (",)" if len(value) == 1 else ")")
    raise ValueError(
        f"the choice {value!r} cannot be stored: use text, numbers, bools, None or tuples of those"
    )
