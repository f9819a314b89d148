"""What an RBE file offers beyond faiss.write_index and faiss.read_index."""

import os
from collections.abc import Sequence
from typing import NamedTuple

import faiss

from faiss_bebr import _native


class FileDescription(NamedTuple):
    """What `describe_file` found.

    Attributes:
        version: of the file format.
        content: "index" or "binarizer".
        size: in bytes.
        sections: the bytes under each section name; they add up to `size`.
    """

    version: int
    content: str
    size: int
    sections: dict[str, int]


def describe_file(path: str | os.PathLike[str]) -> FileDescription:
    """Verify every checksum of an RBE index or binarizer file, in constant memory.

    Raises RuntimeError for a damaged file and for a file of stock FAISS.
    """
    version, content, size, sections = _native.describe_file(path)
    return FileDescription(version, content, size, dict(sections))


def write_index(
    index: faiss.Index, path: str | os.PathLike[str], string_ids: Sequence[str] | None = None
) -> None:
    """Write an index as faiss.write_index does, optionally with a name for each label.

    Args:
        index: any index. With `string_ids`, reading the file needs faiss_bebr even if it is stock.
        path: replaced atomically, unless the index is stock and there are no `string_ids`.
        string_ids: entry i names label i. faiss.read_index passes over them.
    """
    if string_ids is None:
        faiss.write_index(index, path)
    elif isinstance(string_ids, str) or not all(isinstance(name, str) for name in string_ids):
        raise TypeError("string_ids must be a sequence of str")
    else:
        _native.write_file(index, path, string_ids)


def read_string_ids(path: str | os.PathLike[str]) -> list[str] | None:
    """Return the `string_ids` that `write_index` stored, or None. Does not load the index."""
    if os.path.isfile(path) and os.access(path, os.R_OK) and not _native.file_has_magic(path):
        return None
    return _native.read_string_ids(path)
