"""Text that is nothing but printed arrays, as print(x) or str(x.tolist()) leaves it."""

import re
from collections.abc import Iterator
from functools import partial

from .columns import refuse_columns
from .source import LONGEST_LINE, Numbers
from .text import RowSource, open_text
from .values import parse_vector

_BETWEEN = re.compile(r"array|tensor|\b\w+=[\w.:'<>]*|[\s,()]")


class PrintedSource(RowSource):
    """Each innermost pair of brackets is a vector. A matrix may be one line, of any length."""

    def _open(self) -> None:
        refuse_columns(self)
        self.d = len(self._row(*next(self._items(), ("line 1", "")))[1])

    def _items(self) -> Iterator[tuple[str, str]]:
        depth, line, last, text = 0, self.options.skip_lines + 1, "]", ""
        with open_text(self.path, self.options.encoding, self.options.skip_lines) as (file, _):
            for chunk in iter(partial(file.read, 1 << 18), ""):
                *pieces, text = re.split(r"([][])", text + chunk)
                for before, bracket in zip(pieces[::2], pieces[1::2], strict=True):
                    depth += 1 if bracket == "[" else -1
                    if last + bracket == "[]":
                        yield f"line {line}", before
                    elif _BETWEEN.sub("", before) or not 0 <= depth <= 2:
                        raise self.error("the array was shortened, or is no matrix", f"line {line}")
                    line, last = line + before.count("\n"), bracket
                if len(text) > LONGEST_LINE:
                    yield f"line {line}", text  # which is past the limit for a vector
        if depth or _BETWEEN.sub("", text):
            raise self.error("the file is cut short, or text follows its vectors", f"line {line}")

    def _parse(self, text: str) -> tuple[Numbers, str]:
        return parse_vector(text), ""
