"""The parts that the command line offers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from . import datasets
from .lineups import FLAT, GRAPH, lineup
from .parts import (
    awkward,
    awkward_speed,
    build_time,
    churn,
    encoding,
    filters,
    flat,
    graph,
    growth,
    high_recall,
    ivf,
    kernels,
    mapped,
    metrics,
    paper,
    queries,
    recall,
    removal,
    scaling,
    short_lists,
    threads,
    thresholds,
    two_stage,
    updates,
)
from .results import Result
from .settings import Settings


@dataclass(frozen=True)
class DataPart:
    summary: str
    run: Callable[[datasets.Dataset, Settings], Result]
    indexes: Callable[[str], list[str]]
    """The cached indexes that it searches on a data set."""
    default_data: tuple[str, ...] = ("wordnet",)
    recalls: tuple[float, ...] = ()
    """Those that it compares indexes at by default, if it sweeps their settings."""
    k: int = 10


@dataclass(frozen=True)
class SyntheticPart:
    summary: str
    run: Callable[[Settings], Result]


PARTS: dict[str, DataPart | SyntheticPart] = {
    **{
        f"{kind}{suffix}": DataPart(
            f"{kind} indexes beside their peers, k = {k}",
            partial(run, k=k),
            partial(lineup, kind=kind),
            data,
            recalls=() if kind == "flat" else (0.8, 0.9),
            k=k,
        )
        for suffix, k, data in (("", 10, datasets.SMALL), ("100", 100, ("wordnet",)))
        for kind, run in (("flat", flat.run), ("ivf", ivf.run), ("graph", graph.run))
    },
    "flat1000": DataPart(
        "flat indexes beside their peers, k = 1000",
        partial(flat.run, k=1000),
        partial(lineup, kind="flat"),
        k=1000,
    ),
    **{
        f"high-recall-{kind}{suffix}": DataPart(
            f"{kind} indexes beside the fastest libraries, k = {k}, up to recall {max(recalls)}",
            partial(high_recall.run, structure=kind, k=k),
            partial(lineup, kind=f"high-recall-{kind}"),
            high_recall.DATA,
            recalls=recalls,
            k=k,
        )
        for suffix, k, recalls in (("", 10, (0.9, 0.95, 0.99)), ("100", 100, (0.95,)))
        for kind in ("graph", "ivf")
    },
    "short-lists": DataPart("IVF4096 at nprobe 64", short_lists.run, lambda _: short_lists.INDEXES),
    "metrics": DataPart("flat recall in both metrics", metrics.run, lambda _: metrics.INDEXES),
    "two-stage": DataPart(
        "the two-stage scan, on against off", two_stage.run, lambda _: FLAT, datasets.SMALL
    ),
    "thresholds": DataPart(
        "range searches, against the floats'", thresholds.run, lambda _: [], ("wordnet", "fashion")
    ),
    "recall": DataPart(
        "target_recall, against a fixed nprobe or efSearch",
        recall.run,
        recall.indexes,
        datasets.NAMES,
    ),
    "filters": DataPart(
        "selectors, beside stock FAISS", filters.run, filters.indexes, datasets.NAMES
    ),
    "distinct": DataPart(
        "the best documents of 20 rows each",
        filters.run_distinct,
        lambda name: list(recall.structures(name)),
    ),
    "queries": DataPart(
        "training on sample queries, against training without",
        queries.run,
        lambda _: [],
        ("next_token", *datasets.SMALL),
    ),
    "threads": DataPart("two threads against one", threads.run, threads.indexes),
    "encoding": DataPart(
        "rate and recall at each effort", encoding.run, lambda _: encoding.INDEXES
    ),
    "build": DataPart("time to train and add, beside a peer's", build_time.run, lambda _: []),
    "growth": DataPart(
        "an index that grows, against a fresh build",
        growth.run,
        lambda _: [],
        growth.DATA,
        recalls=(0.9, 0.95),
    ),
    "second-source": SyntheticPart(
        "recall after the rows of another model, against a fair sample", growth.run_second_source
    ),
    "removal": DataPart("graph recall after removing half", removal.run, lambda _: [GRAPH]),
    "churn": DataPart("graph recall as vectors come and go", churn.run, lambda _: [GRAPH]),
    "updates": SyntheticPart("time to remove ids beside stock SQ4, and upserts", updates.run),
    "awkward": SyntheticPart("what must hold on any data, over --cases cases", awkward.run),
    "worst-cases": SyntheticPart("awkward data beside SQ4, SQ8 and RaBitQ", awkward.run_peers),
    "awkward-speed": SyntheticPart("awkward data beside IndexFlat", awkward_speed.run),
    "scaling": SyntheticPart("time and memory as the index grows", scaling.run),
    "mapped": SyntheticPart("an index whose floats stay on disk", mapped.run),
    "paper": SyntheticPart("the paper's latency table", paper.run),
    "kernels": SyntheticPart("the kernels at each SIMD level", kernels.run),
}

# Names that stand for several parts.
GROUPS = {"high-recall": [name for name in PARTS if name.startswith("high-recall-")]}
