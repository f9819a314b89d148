"""How `build` meets --recall and --memory.

It chooses an index by measuring a sample, or by an estimate of its size. Then it checks the index
that was built, and has it built again with other codes if that misses.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from typing import Any

from ..readers import Dataset, Floats, InputError, Integers
from ..readers.index_file import stages
from .console import note, say, size_text, status
from .factories import (
    FLAT_LIMIT,
    code_bits,
    estimated_bytes,
    ivf_factory,
    round_bits,
    with_bits,
    with_l2norm,
)
from .measure import Result, least_setting, make_trial, saved_size
from .queries import Queries
from .recipe import Recipe
from .settings import Settings, apply_settings, read_settings
from .sweep import Sweep, most_bits, with_slack
from .truth import Truth

_MOST_REBUILDS = 3
_MOST_SETTING = {"efSearch": 1024, "k_factor": 64}
_USEFUL_BITS_A_DIMENSION = 8


class Tuner:
    def __init__(
        self,
        args: argparse.Namespace,
        data: Dataset,
        queries: Queries,
        labels: Integers | None,
        names: list[str] | None,
    ) -> None:
        self._args, self._data, self._queries, self._labels = args, data, queries, labels
        self._name_bytes = sum(len(name.encode()) + 8 for name in names or [])
        self._is_free = args.factory is None and args.binarizer is None
        self._truth: Truth | None = None
        self._rebuilds = 0

    def _sizes(self) -> list[int]:
        """The code sizes that the flags leave open, from the least."""
        sizes = range(8, most_bits(self._data.d) + 1, 8)
        return [*(self._args.bits or sizes)] if self._is_free else []

    def _id_bytes(self, factory: str) -> int:
        has_map = self._labels is not None and "IVF" not in factory
        return self._name_bytes + (8 * len(self._data) if has_map else 0)

    def _estimate(self, recipe: Recipe, bits: int) -> int:
        size = estimated_bytes(
            len(self._data), recipe.d, with_bits(recipe.factory, bits), recipe.options
        )
        return size + self._id_bytes(recipe.factory)

    def plan(self, recipe: Recipe) -> None:
        """Changes `recipe` to what should meet the goals."""
        args = self._args
        if args.recall and self._is_free:
            self._plan_for_recall(recipe)
        elif args.memory and self._is_free:
            most = math.inf if args.bits else _USEFUL_BITS_A_DIMENSION * recipe.d
            fitting = [
                n for n in self._sizes() if n <= most and self._estimate(recipe, n) <= args.memory
            ]
            recipe.factory = with_bits(recipe.factory, max(fitting, default=self._sizes()[0]))
        least = len(self._data) * (code_bits(recipe.factory) or 0) // 8 + self._name_bytes
        if least > (args.memory or math.inf):
            raise self._too_large(recipe, least)
        if args.shards and (args.recall or args.memory):
            note(
                "a sharded index is chosen as a single one would be, and is not checked afterwards"
            )

    def _too_large(self, recipe: Recipe, size: int) -> InputError:
        return InputError(
            f"{recipe.factory} takes at least {size_text(size)} for {len(self._data):,} vectors "
            f"and their ids, but --memory allows {size_text(self._args.memory)}"
        )

    def _aim(self, queries: int) -> float:
        """The recall to ask of so many queries, so that others are likely to reach --recall."""
        goal: float = self._args.recall
        margin = 2 * math.sqrt(goal * (1 - goal) / (self._args.k * queries))
        return min(goal + margin, (1 + goal) / 2)

    def _plan_for_recall(self, recipe: Recipe) -> None:
        args, n = self._args, len(self._data)
        trial = make_trial(args, self._data, self._queries, recipe.metric)
        budget = args.memory and max(args.memory - self._id_bytes(""), 1)
        sweep, aim = Sweep(trial, n, budget), self._aim(len(trial.queries))
        # A search setting asks for the structure that has it, as an option does.
        needs_structure = bool(recipe.options or recipe.settings) or (n > FLAT_LIMIT and not budget)
        bits = sweep.narrow(aim, args.bits)
        if bits and (needs_structure or budget):
            sizes = [size for size in args.bits if size >= bits] if args.bits else with_slack(bits)
            every = bool(budget) and not recipe.settings
            sweep.try_structures(aim, sweep.structures(recipe.options, every=every), sizes)

        def admit(result: Result) -> bool:
            return bool(result.settings) or not needs_structure or not bits

        best = sweep.choose(aim, admit)["fastest" if budget else "smallest"]
        if best is None:
            within = f" within {size_text(args.memory)}" if budget else ""
            raise InputError(
                f"no index reached recall {args.recall}{within}. {sweep.shortfall(aim, admit)}"
            )
        factory, settings = best.factory, dict(best.settings)
        if "nprobe" in settings:
            factory = ivf_factory(n, recipe.d, f"RBE{code_bits(factory)}")
            settings["nprobe"] = math.ceil(settings["nprobe"] * (n / len(trial.vectors)) ** 0.25)
        recipe.factory = with_l2norm(factory) if recipe.metric == "cosine" else factory
        recipe.options, recipe.settings = best.options, settings | recipe.settings

    def prepare(
        self, sample: Floats, rows: Integers, metric: str
    ) -> Callable[[Floats, int], None] | None:
        """Gives what must see each batch of vectors, if the recall is to be checked."""
        args = self._args
        if not args.recall or args.shards or self._truth is not None:
            return None
        queries, own_rows = self._queries.measured, None
        if queries is None:
            # The last rows of the sample are the least likely to be trained on.
            queries, own_rows = sample[-args.max_queries :].copy(), rows[-args.max_queries :]
        self._truth = Truth(queries, own_rows, metric, args.k)
        self._goal = self._aim(len(queries))
        return self._truth.look_at

    def accepts(self, index: Any, recipe: Recipe) -> bool:
        """Sets the search settings of `index`, or else changes `recipe` for another attempt."""
        args, bits = self._args, code_bits(recipe.factory) or 0
        size = saved_size(index) + self._name_bytes if args.memory else 0
        # What the estimate misses is the same for other codes.
        room = (args.memory or math.inf) - size + self._estimate(recipe, bits)
        fitting = [n for n in self._sizes() if self._estimate(recipe, n) <= room]
        may_rebuild = self._rebuilds < _MOST_REBUILDS
        if size > (args.memory or math.inf):
            if not fitting or not may_rebuild:
                raise self._too_large(recipe, size)
            return self._again(recipe, fitting[-1], f"takes {size_text(size)}")
        if self._truth is None:
            return True
        with status("checking the recall"):
            recall = self._set_for_recall(index, self._truth)
        longer = [n for n in fitting if n > bits]
        if recall < (args.recall + self._goal) / 2 and longer and may_rebuild:
            # Each further bit a dimension about halves the misses.
            gain = math.log2((1.001 - recall) / (1.001 - self._goal))
            wanted = round_bits(bits + max(gain * recipe.d, bits / 16))
            more = next((n for n in longer if n >= wanted), longer[-1])
            return self._again(recipe, more, f"has recall {recall:.3f}")
        drawn = self._queries.measured is None
        source = "queries drawn from the vectors" if drawn else "your queries"
        text = f"recall@{args.k} is {recall:.3f}, for {source}"
        say(text if recall >= args.recall else f"warning: {text}, and falls short of {args.recall}")
        return True

    def _again(self, recipe: Recipe, bits: int, fault: str) -> bool:
        note(f"{recipe.factory} {fault}, so it is built again with {bits} bits")
        recipe.factory = with_bits(recipe.factory, bits)
        self._rebuilds += 1
        return False

    def _set_for_recall(self, index: Any, truth: Truth) -> float:
        """Moves the settings that the user left open to meet the goal, and gives the recall."""

        def recall_at(settings: Settings) -> float:
            apply_settings(index, settings)
            return truth.recall(index, self._labels)

        recall = recall_at({})
        for name, value in read_settings(index).items():
            if getattr(self._args, name) is not None:
                continue
            # A stored query leads a graph search to its neighbours, so efSearch is never lowered.
            short = value - 1 if name == "efSearch" else 0
            most = _MOST_SETTING.get(name) or stages(index)[-1].nlist
            while recall < self._goal and value < most:
                short, value, before = value, min(2 * value, most), recall
                recall = recall_at({name: value})
                if recall < self._goal and recall - before < (self._goal - recall) / 4:
                    break  # the codes are what limits it
            if recall >= self._goal:
                recall = recall_at({name: least_setting(recall_at, self._goal, name, short, value)})
        return recall
