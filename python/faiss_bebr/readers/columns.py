"""Which of a file's named columns, keys or arrays hold the vectors, and which the ids."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .source import ReadOptions, Source, listed, quoted

_ID_NAME = re.compile(r"(?i:(.*[_ .-])?(ids?|uid|uuid|guid)|(doc|p|q)id|key|pk)|.*[a-z](Id|ID)")
_VECTOR_NAMES = ("embedding", "embeddings", "vector", "vectors", "emb")
_ROLE_NAMES = {"vectors": ("train", "base", "xb"), "queries": ("test", "queries", "query", "xq")}


def is_id_name(name: str) -> bool:
    return _ID_NAME.fullmatch(name) is not None


def find_name(source: Source, names: Sequence[str], wanted: str) -> str:
    """The name that the user means by `wanted`. Letter case matters only where it must."""
    matches = [name for name in names if name == wanted] or [
        name for name in names if name.casefold() == wanted.casefold()
    ]
    if len(matches) > 1:
        raise source.error(f"{len(matches)} columns are named {quoted(wanted)}")
    if not matches:
        raise source.error(f"nothing is named {quoted(wanted)}; the file has {listed(names)}")
    return matches[0]


def choose_vectors(
    source: Source, names: Sequence[str], candidates: Sequence[str], options: ReadOptions
) -> str:
    """Picks one of `candidates`, which are those of `names` whose type could hold vectors."""
    if options.column is not None:
        name = find_name(source, names, options.column)
        if name not in candidates:
            raise source.error(f"{quoted(name)} does not hold vectors of numbers")
        return name
    if not candidates:
        raise source.error(f"found no vectors of numbers; the file has {listed(names)}")
    if len(candidates) == 1:
        return candidates[0]
    for usual in (_ROLE_NAMES[options.role], _VECTOR_NAMES):
        matches = [name for name in candidates if name.casefold() in usual]
        if len(matches) == 1:
            source.notice(
                f"of {listed(candidates)}, the {options.role} are taken from {matches[0]}"
            )
            return matches[0]
    raise source.error(
        f"the vectors could be any of {listed(candidates)}; name one, as in "
        f"{source.path}:{candidates[0]}"
    )


def choose_ids(source: Source, names: Sequence[str], options: ReadOptions) -> str | None:
    """The id column among `names`: the user's choice, or the one whose name says so."""
    if options.id_column == "none":
        return None
    if options.id_column is not None:
        return find_name(source, names, options.id_column)
    matches = [name for name in names if name.casefold() in ("id", "_id", "ids")] or [
        name for name in names if is_id_name(name)
    ]
    if len(matches) > 1:
        raise source.error(
            f"the ids could be any of {listed(matches)}; name one, or none, with {id_flag(options)}"
        )
    return matches[0] if matches else None


def id_flag(options: ReadOptions) -> str:
    return "--query-id-column" if options.role == "queries" else "--id-column"


def note_unused(source: Source, unused: Sequence[str], options: ReadOptions) -> None:
    """Tells a user whose file gave no ids which columns might have."""
    if unused and not source.has_ids and options.id_column is None:
        source.notice(
            f"ignoring {listed(unused)}; rows are numbered from 0 unless {id_flag(options)} "
            "names their ids"
        )
