"""Fuzzes what the readers parse by hand: a changed file is read, or refused with a message.

FAISS_BEBR_FUZZ_SECONDS makes a longer run of it.
"""

import json
import os
import random
import time
from itertools import count

import numpy as np
import pandas as pd
import pytest
import test_text_files as forms
from test_round_trips import PIECES

from faiss_bebr.readers import InputError

SECONDS = float(os.environ.get("FAISS_BEBR_FUZZ_SECONDS", 0))
ROWS = list(zip(forms.IDS, forms.FRACTIONS, strict=True))
FRAMES = [pd.DataFrame(data, forms.IDS) for data in (forms.X, {"v": forms.X.tolist()})]
SPARSE = {"type": 0, "size": 3, "indices": [0, 2], "values": [0.5, 1.5]}
FILES = [
    *(("v.csv", text) for text in (*forms.WITH_IDS.values(), *forms.WITHOUT_IDS.values())),
    *(("v.jsonl", text) for text in forms.JSON_FORMS.values()),
    *(("v.json", f.to_json(orient=o)) for f in FRAMES for o in ("columns", "index", "split")),
    *(
        ("v.tsv", "".join(f'{name}\t"{spell(row)}"\n' for name, row in ROWS))
        for spell in forms.SPELLINGS.values()
    ),
    ("v.json", json.dumps({"data": [{"id": {"$oid": "a"}, "m": [{"v": SPARSE}]}] * 3})),
    ("v.json", json.dumps({"ids": forms.IDS, "embeddings": forms.X.tolist()})),
    ("v.json", json.dumps([[name, row.tolist()] for name, row in ROWS])),
    ("v.txt", np.array_repr(forms.X)),
    ("v.txt", "4 3\n" + forms.lines("w{n},{row}").replace(",", " ")),
    ("v.bin", "2 1\nthe \0\0\0?\nof \0\0\0@"),
]
OPTIONS = [
    *({"column": name} for name in ("v", "2", "1..3", "x0..x2", "m.v")),
    *({"id_column": name} for name in ("1", "id", "none")),
    *({"dtype": name} for name in ("bits", "float16", "float32", "uint8")),
    *({"format": name} for name in ("csv", "json", "words", "printed")),
    *({name: value} for name in ("header", "quotes") for value in (True, False)),
    *({"delimiter": " "}, {"decimal": ","}, {"skip_lines": 1}),
]
INSERTS = [*PIECES, "[]", "{}", "true", "1e999", "9" * 30, "-", '"v":', "[[1]]", "b'", "array("]


def changed(rng, text):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 3, 20, 999])
        old, new = text[start:end], rng.choice(INSERTS)
        if rng.random() < 0.15 and old:
            text = text.replace(old, new)
        else:
            text = text[:start] + rng.choice([new, new, "", old * 2]) + text[end:]
    return text


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_changed_file_is_read_or_refused(read):
    end, outcomes = time.monotonic() + SECONDS, [0, 0]
    for seed in count():
        rng = random.Random(seed)
        name, text = rng.choice(FILES)
        text, options = changed(rng, text), rng.choice(OPTIONS) if seed % 3 == 0 else {}
        try:
            contents = read(forms.save(name, text), **options)
            assert np.isfinite(contents.vectors).all()
            assert contents.ids is None or len(contents.ids) == len(contents.vectors)
            outcomes[0] += 1
        except InputError as error:
            assert str(error).startswith(name)
            outcomes[1] += 1
        except Exception as error:
            pytest.fail(f"{error!r} from {name}, {options}: {text!r}")
        if seed >= 1500 and time.monotonic() > end:
            break
    assert min(outcomes) > seed / 10
    print(f"read {outcomes[0]:,} and refused {outcomes[1]:,}")
