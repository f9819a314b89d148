"""From vectors and goals to a filled index.

An index is chosen by measuring a sample, or by an estimate of its size. The one that was built is
then checked, and is built again with other codes if it misses a goal.
"""

import math
from typing import Any

import faiss
import numpy as np

from ..console import note, say, size_text, status
from ..readers import Dataset, Floats, Ids, InputError, Integers
from ..readers.index_file import stages
from ..readers.source import quoted
from . import factories
from .factories import FLAT_LIMIT, code_bits, training_rows, with_bits, with_l2norm
from .measure import Goals, sample_evaluator, saved_size
from .recall import GroundTruth
from .recipe import Recipe, add_all, train, train_centroids
from .rows import choose_rows, read_rows
from .settings import (
    BREADTHS,
    MOST_TARGET_STEP,
    TARGET,
    apply_settings,
    read_settings,
    setting_at,
    step_of,
    steps_to_goal,
)
from .sweep import Sweep, with_slack

_MOST_REBUILDS = 3
_MOST_SETTING = {TARGET: MOST_TARGET_STEP, "efSearch": 1024, "k_factor": 64}
_LEAST_PROGRESS = 0.2  # below this, the codes are what limits the recall
_USEFUL_BITS_A_DIMENSION = 8


class Builder:
    """Reads `data` once, and changes `recipe` to what should meet the goals.

    The factory string is chosen if the recipe's is empty. The search settings that it has are kept.
    `ids` default to those in `data`, or else to the row numbers.
    """

    def __init__(
        self, data: Dataset, recipe: Recipe, goals: Goals, ids: Ids | Integers | None = None
    ) -> None:
        self._data, self._recipe, self._goals = data, recipe, goals
        self._is_free = not recipe.factory and recipe.binarizer is None
        self._fixed_settings = set(recipe.settings)
        self._truth: GroundTruth | None = None
        self._sample: Floats
        self._rebuilds = 0
        self._complete_factory()
        column_ids = self._read_sample(recipe.make())
        ids = column_ids if ids is None else ids
        self.labels, self.names = (ids.labels, ids.names) if isinstance(ids, Ids) else (ids, None)
        if isinstance(ids, Ids) and (twice := ids.repeated()):
            note(f"several vectors have the id {quoted(twice)}, so a search may return it twice")
        self._name_bytes = sum(len(name.encode()) + 8 for name in self.names or [])
        self._plan()

    def trained(self) -> Any:
        """An empty index, for a caller that fills it and keeps the ids itself."""
        index, queries = self._recipe.make(), self._recipe.training_queries
        if len(self._sample) < min(training_rows(index), len(self._data)):
            self._read_sample(index)
        if self._goals.recall and self._truth is None:
            self._start_truth()
        self._sample = train_centroids(index, self._sample, queries)
        train(index, self._sample, queries)
        self._sample = self._sample[:0].copy()  # frees it for the index
        return index

    def build(self) -> Any:
        """The filled index."""
        recipe, labels = self._recipe, self.labels
        own_ids = labels is not None and not np.array_equal(labels, np.arange(len(labels)))
        if own_ids and not factories.takes_ids(recipe.make()):
            recipe.factory = f"IDMap,{recipe.factory}"
        while True:
            index = self.trained()
            add_all(index, self._data, labels, None if self._rebuilds else self._truth)
            if self._accepts(index):
                return index
            del index

    def _complete_factory(self) -> None:
        recipe, bits, binarizer = self._recipe, self._goals.bits, self._recipe.binarizer
        codes = f"RBE{bits[0] if bits else factories.default_bits(recipe.d)}"
        if binarizer is not None:
            codes = f"RBE{binarizer.nbits}" + (f"p{binarizer.planes}" if binarizer.planes else "")
        if not recipe.factory:
            n = len(self._data)
            recipe.factory = factories.default_factory(n, recipe.d, codes, recipe.options)
        # A contrastive binarizer scores by cosine already, and wants its input as in training.
        if recipe.metric == "cosine" and (binarizer is None or binarizer.kind != "contrastive"):
            recipe.factory = with_l2norm(recipe.factory)

    def _read_sample(self, index: Any) -> Ids | None:
        self._rows = choose_rows(len(self._data), training_rows(index))
        self._sample, ids = read_rows(self._data, self._rows)
        return ids

    def _start_truth(self) -> None:
        queries, own_rows, most = self._goals.queries, None, self._goals.max_queries
        if queries is None:
            # The last rows of the sample are the least likely to be trained on.
            queries, own_rows = self._sample[-most:].copy(), self._rows[-most:]
        self._truth = GroundTruth(queries, own_rows, self._recipe.metric, self._goals.k)
        self._goal = self._aim(len(queries))

    def _sizes_within(self, budget: float) -> list[int]:
        """The code sizes that are open and should fit, from the least."""
        sizes = self._goals.bits or range(8, factories.most_bits(self._data.d) + 1, 8)
        return [bits for bits in sizes if self._estimate(bits) <= budget]

    def _id_bytes(self, has_lists: bool) -> int:
        has_map = self.labels is not None and not has_lists
        return self._name_bytes + (8 * len(self._data) if has_map else 0)

    def _estimate(self, bits: int) -> int:
        recipe, codes = self._recipe, factories.codes_of(self._recipe.factory)
        factory = with_bits(recipe.factory, bits)
        size = factories.estimated_bytes(len(self._data), recipe.d, factory, recipe.options)
        return size + self._id_bytes(bool(codes and codes.nlist))

    def _plan(self) -> None:
        goals, recipe = self._goals, self._recipe
        if goals.recall and self._is_free:
            self._plan_for_recall()
        elif goals.memory and self._is_free:
            most = math.inf if goals.bits else _USEFUL_BITS_A_DIMENSION * recipe.d
            fitting = [bits for bits in self._sizes_within(goals.memory) if bits <= most]
            recipe.factory = with_bits(recipe.factory, max(fitting, default=min(goals.bits or [8])))
        least = len(self._data) * code_bits(recipe.factory) // 8 + self._name_bytes
        if least > (goals.memory or math.inf):
            raise self._too_large(least)

    def _too_large(self, size: int) -> InputError:
        return InputError(
            f"{self._recipe.factory} takes at least {size_text(size)} for {len(self._data):,} "
            f"vectors and their ids, but --memory allows {size_text(self._goals.memory or 0)}"
        )

    def _aim(self, queries: int) -> float:
        """The recall to ask of so many queries, so that others are likely to reach the goal."""
        goal = self._goals.recall or 0
        margin = 2 * math.sqrt(goal * (1 - goal) / (self._goals.k * queries))
        return min(goal + margin, (1 + goal) / 2)

    def _plan_for_recall(self) -> None:
        goals, recipe, n = self._goals, self._recipe, len(self._data)
        evaluator = sample_evaluator(self._data, recipe, goals)
        budget = goals.memory and max(goals.memory - self._id_bytes(has_lists=False), 1)
        sweep, aim = Sweep(evaluator, n, budget), self._aim(len(evaluator.queries))
        # A search setting asks for the structure that has it, as an option does.
        needs_structure = bool(recipe.options or recipe.settings) or (n > FLAT_LIMIT and not budget)
        bits = sweep.narrow(aim, goals.bits)
        if bits and (needs_structure or budget):
            sizes = [size for size in goals.bits or () if size >= bits] or with_slack(bits)
            every = bool(budget) and not recipe.settings
            sweep.try_structures(aim, sizes, recipe.options, every=every)
        if bits and needs_structure:
            sweep.results = [result for result in sweep.results if result.settings]
        best = sweep.choose(aim)["fastest" if budget else "smallest"]
        if best is None:
            within = f" within {size_text(goals.memory)}" if goals.memory else ""
            raise InputError(
                f"no index reached recall {goals.recall}{within}. {sweep.shortfall(aim)}"
            )
        factory, settings = best.factory, dict(best.settings)
        if (codes := factories.codes_of(factory)) and codes.nlist:
            factory = factories.ivf_factory(n, recipe.d, f"RBE{code_bits(factory)}")
        if any(name in recipe.settings for name in BREADTHS):
            settings.pop(TARGET, None)
        recipe.factory = with_l2norm(factory) if recipe.metric == "cosine" else factory
        recipe.options, recipe.settings = best.options, settings | recipe.settings

    def _accepts(self, index: Any) -> bool:
        """Sets the search settings of `index`, or else changes the recipe for another attempt."""
        goals, bits = self._goals, code_bits(self._recipe.factory)
        size = saved_size(index) + self._name_bytes if goals.memory else 0
        fitting = []
        if self._is_free and self._rebuilds < _MOST_REBUILDS and (goals.memory or goals.recall):
            # What the estimate misses is the same for other codes.
            fitting = self._sizes_within((goals.memory or math.inf) - size + self._estimate(bits))
        if size > (goals.memory or math.inf):
            if not fitting:
                raise self._too_large(size)
            return self._again(fitting[-1], f"takes {size_text(size)}")
        if self._truth is None or goals.recall is None:
            return True
        with status("checking the recall"):
            for name in read_settings(index):
                if name not in self._fixed_settings:
                    self._set_for_recall(index, name, self._truth)
            recall = self._truth.recall(index, self.labels)
        longer = [n for n in fitting if n > bits]
        if recall < (goals.recall + self._goal) / 2 and longer:
            # Each further bit a dimension about halves the misses.
            gain = math.log2((1.001 - recall) / (1.001 - self._goal))
            wanted = factories.round_bits(bits + max(gain * self._recipe.d, bits / 16))
            more = next((n for n in longer if n >= wanted), longer[-1])
            return self._again(more, f"has recall {recall:.3f}")
        source = "queries drawn from the vectors" if goals.queries is None else "your queries"
        text = f"recall@{goals.k} is {recall:.3f}, for {source}"
        short = f"warning: {text}, and falls short of {goals.recall}"
        say(text if recall >= goals.recall else short)
        return True

    def _again(self, bits: int, fault: str) -> bool:
        note(f"{self._recipe.factory} {fault}, so it is built again with {bits} bits")
        self._recipe.factory = with_bits(self._recipe.factory, bits)
        self._rebuilds += 1
        return False

    def _set_for_recall(self, index: Any, name: str, truth: GroundTruth) -> None:
        def recall_at(value: int) -> float:
            apply_settings(index, setting_at(name, value))
            return truth.recall(index, self.labels)

        last, now = stages(index)[-1], step_of(name, read_settings(index)[name])
        # A stored query leads a graph search to its neighbors, so that search is never narrowed.
        is_kept = name in BREADTHS and isinstance(last, faiss.IndexHNSW)
        # A lower target than the goal would pass only while the index is small.
        least = max(step_of(name, self._goals.recall or 0) - 1, 1) if name == TARGET else 0
        now = max(now, least + 1)
        least = now if is_kept else least
        values = range(least, max(_MOST_SETTING.get(name) or last.nlist, now) + 1)
        *_, value = steps_to_goal(recall_at, self._goal, values, now, _LEAST_PROGRESS)
        apply_settings(index, setting_at(name, value))
