"""Reads MedQuAD as a retrieval task: medical questions, and their answers from NIH's websites.

The set is by Asma Ben Abacha and Dina Demner-Fushman ("A Question-Entailment Approach to Question
Answering", BMC Bioinformatics, 2019), under CC BY 4.0, at github.com/abachaa/MedQuAD.
"""

from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from .wordnet import Pair


def read_pairs(folder: Path, test_count: int) -> tuple[list[str], list[Pair], list[Pair]]:
    """The answers, shuffled training pairs, and test pairs that are about other diseases.

    A pair is left out if an earlier one has its question or its answer.
    """
    documents: list[str] = []
    topics: dict[str, list[Pair]] = defaultdict(list)
    seen: set[str] = set()
    for path in sorted(folder.glob("*/*.xml")):
        page = ElementTree.parse(path)
        for pair in page.iter("QAPair"):
            texts = [" ".join(pair.findtext(tag, "").split()) for tag in ("Question", "Answer")]
            if all(texts) and seen.isdisjoint(texts):
                seen.update(texts)
                topics[page.findtext("Focus", "").lower()].append(Pair(texts[0], len(documents)))
                documents.append(texts[1])
    if not documents:
        raise SystemExit(f"{folder} holds no answered questions; is it a copy of MedQuAD?")

    rng = np.random.default_rng(0)
    groups = list(topics.values())
    train: list[Pair] = []
    test: list[Pair] = []
    for i in rng.permutation(len(groups)):
        (test if len(test) < test_count else train).extend(groups[i])
    return documents, [train[i] for i in rng.permutation(len(train))], test[:test_count]
