"""Write a case as TOML that reads back exactly."""

from __future__ import annotations

import os
from dataclasses import fields
from numbers import Integral
from pathlib import Path
from typing import Any

from .case import Area, Branch, Case, Network, Storage, Tie, Unit
from .checks import check_case
from .errors import InputError
from .readers.toml_case import KEY_OF_FIELD
from .readers.toml_document import FORMAT, Document
from .values import show


def write_case(case: Case, path: str | os.PathLike[str]) -> None:
    """Save a case as one TOML file."""
    check_writable(case)
    document = {"name": case.name, "periods": case.periods, "areas": case.areas, "ties": case.ties}
    write_document(document, Path(path))


def check_writable(case: Case) -> None:
    check_case(case)
    for area in case.areas:
        if area.model is not None:
            raise InputError(f"area {show(area.name)} is a Python model, which no file can hold")


def write_document(document: Document, path: Path, comment: str = "") -> None:
    import tomli_w

    text = tomli_w.dumps(_plain({"format": FORMAT, **document}), indent=2)
    try:
        path.write_text(f"# {comment}\n{text}" if comment else text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def _plain(value: Any) -> Any:
    """A value in TOML's own types."""
    if type(value) in (str, int, float):
        return value
    if isinstance(value, Area | Branch | Network | Storage | Tie | Unit):
        value = _stated_fields(value)
    if isinstance(value, dict):
        return {KEY_OF_FIELD.get(key, key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(entry) for entry in value]
    if isinstance(value, str):
        return str(value)
    return int(value) if isinstance(value, Integral) else float(value)


def _stated_fields(part: Area | Branch | Network | Storage | Tie | Unit) -> Document:
    """The fields that differ from their defaults, and the demand, which a reader asks for."""
    if isinstance(part, Branch):
        defaults = {name: Branch._field_defaults.get(name) for name in Branch._fields}
    else:
        defaults = {field.name: field.default for field in fields(part)}
    return {
        name: getattr(part, name)
        for name, default in defaults.items()
        if name == "demand" or getattr(part, name) != default
    }
