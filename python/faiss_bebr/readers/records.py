"""Nested records, as JSON and Arrow have them: their fields, and their place in a document."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat
from typing import Any

from .columns import Column, is_vector_name, numbered_families
from .source import DEEPEST, TOO_DEEP, Source, quoted
from .values import is_struct_vector, is_vector

KEY = "(key)"
"""The field that is given the key of a row in an object."""
FieldPath = tuple[str, ...]
"""The keys that lead to a field. A list of one record stands for that record."""


def field_at(record: Any, path: FieldPath) -> Any:
    """Raises ValueError."""
    for depth, key in enumerate(path):
        if depth and type(record) is list and record:
            if len(record) > 1:
                raise ValueError(f"{path[depth - 1]} has {len(record)} items, but a row has one")
            record = record[0]
        if type(record) is not dict or key not in record:
            raise ValueError(f"there is no key {quoted('.'.join(path[: depth + 1]))}")
        record = record[key]
    return record


def columns_of(source: Source, records: Sequence[Any]) -> list[Column]:
    """One for each innermost field, with its path as its key."""

    def leaves(value: Any, path: FieldPath) -> Iterator[tuple[FieldPath, Any]]:
        if len(path) > DEEPEST:
            raise source.error(TOO_DEEP)
        if isinstance(value, list) and value and isinstance(value[0], (dict, tuple)):
            # Arrow gives a map as a list of pairs.
            value = value[0] if isinstance(value[0], dict) else {str(k): v for k, v in value}
        if isinstance(value, dict) and value and not (path and is_struct_vector(value)):
            for key, item in value.items():
                yield from leaves(item, (*path, key))
        elif path:
            yield path, value

    samples: dict[FieldPath, list[Any]] = {}
    for record in records:
        for path, value in leaves(record, ()):
            samples.setdefault(path, []).append(value)
    parents = {path[:depth] for path in samples for depth in range(1, len(path))}
    # MongoDB wraps a value in its type, as in {"_id": {"$oid": "..."}}.
    names = {p: re.sub(r"\.\$\w+", "", ".".join(p)) for p in samples if p not in parents}
    nests = {p: name[: name.rfind(".") + 1] if len(p) > 1 else "" for p, name in names.items()}
    return [Column(name, path, samples[path], parent=nests[path]) for path, name in names.items()]


def tables_in(source: Source, value: Any, *path: str) -> Iterator[tuple[str, list[Any]]]:
    """The path and the records of each."""
    if len(path) > DEEPEST:
        raise source.error(TOO_DEEP)
    if isinstance(value, list) and not is_vector(value) and _has_vector(value):
        yield ".".join(path), value
    elif isinstance(value, dict) and not is_struct_vector(value):
        if records := _of_lists(value) or _of_objects(source, value):
            yield ".".join(path), records
        elif not any(map(is_vector, value.values())):
            for key, item in value.items():
                yield from tables_in(source, item, *path, key)


def _has_vector(value: Any, depth: int = 0) -> bool:
    if not isinstance(value, (dict, list)) or depth > DEEPEST or is_vector(value):
        return is_vector(value)
    items = list(value.values()) if isinstance(value, dict) else value
    score = sum({float: 4, int: 1}.get(type(item), 0) for item in items[:999])
    some = items if isinstance(value, dict) else items[:9]
    return score >= 8 or any(_has_vector(item, depth + 1) for item in some)


def _of_lists(value: dict[str, Any]) -> list[Any]:
    """From pandas' {"columns": [...], "data": [[...], ...]}, a list a column, or one a key."""
    names, rows = value.get("columns"), value.get("data")
    lists = {key: item for key, item in value.items() if isinstance(item, list) and item}
    if isinstance(names, list) and isinstance(rows, list):
        if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
            return []
        keys = chain(lists.get("index") or range(len(rows)), repeat(None))
        names = [*map(str, names), KEY]
        return [dict(zip(names, [*r, k], strict=True)) for r, k in zip(rows, keys, strict=False)]
    sizes = {len(item) for item in lists.values() if is_vector(item[0])}
    if len(sizes) == 1 and (size := sizes.pop()) > 1:
        columns = {key: item for key, item in lists.items() if len(item) == size}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    # Two or three lists under names such as "embedding" are the fields of one record.
    is_record = len(value) < 2 or (len(value) < 9 and any(map(is_vector_name, value)))
    if not is_record and all(map(is_vector, islice(value.values(), 9))):
        return [{KEY: key, "vector": item} for key, item in value.items()]
    return []


def _of_objects(source: Source, value: dict[str, Any]) -> list[Any]:
    """From {"a": {"x": 0.1, "y": 0.2}, ...}, where the outer or the inner keys name the rows."""
    objects = list(value.values())
    if not objects or not all(isinstance(item, dict) for item in objects):
        return []
    inner = list(objects[0])
    is_grid = len(value) > 1 and all(item and item.keys() == objects[0].keys() for item in objects)

    def likeness_to_rows(keys: list[str]) -> tuple[bool, bool, int]:
        family = max(numbered_families(keys), key=len, default=[(9, 0)])
        counts = len(family) * 2 > len(keys) and family[0][0] <= 1 and family[-1][0] <= len(family)
        return not any(map(is_vector_name, keys)), not counts, len(keys)

    def are_alike(cells: list[Any]) -> bool:  # as those of a column are
        return len({float if type(c) is int else type(c) for c in cells if c is not None}) < 2

    inner_are_rows = is_grid and all(are_alike([*item.values()][:999]) for item in objects[:999])
    if inner_are_rows and are_alike([item[inner[0]] for item in objects]):
        inner_are_rows = likeness_to_rows(inner) >= likeness_to_rows(list(value))
        if isinstance(objects[0][inner[0]], (int, float)):
            side = f"{len(inner):,} inner" if inner_are_rows else f"{len(value):,} outer"
            source.notice(f"the {side} keys are read as the rows; if the others are, save records")
    if inner_are_rows:
        records = [{KEY: key} | {name: item[key] for name, item in value.items()} for key in inner]
        return records if _has_vector(records) else []
    is_keyed = len(objects) > 1 and all(map(_has_vector, objects[:9]))
    is_keyed = is_keyed and not objects[0].keys().isdisjoint(objects[1])
    return [item | {KEY: key} for key, item in value.items()] if is_keyed else []
