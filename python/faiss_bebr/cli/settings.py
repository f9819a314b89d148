"""Search settings: nprobe, efSearch and k_factor."""

from __future__ import annotations

import argparse
from typing import Any

import faiss

from ..readers import InputError
from ..readers.index_file import stages
from .arguments import positive

Settings = dict[str, int]

FLAGS = {"nprobe": "--nprobe", "efSearch": "--ef-search", "k_factor": "--k-factor"}
_HELP = {
    "nprobe": "lists that an IVF index visits",
    "efSearch": "candidates that an HNSW index keeps",
    "k_factor": "candidates that a Refine stage rescores for each result",
}


def add_settings_arguments(parser: argparse.ArgumentParser, description: str) -> None:
    group = parser.add_argument_group("search settings", description)
    for name, flag in FLAGS.items():
        group.add_argument(flag, dest=name, type=positive, metavar="N", help=_HELP[name])


def given_settings(args: argparse.Namespace) -> Settings:
    return {name: getattr(args, name) for name in FLAGS if getattr(args, name) is not None}


def _holders(index: Any) -> dict[str, Any]:
    """The object that has each of the index's settings as an attribute."""
    holders = {}
    for stage in stages(index):
        if isinstance(stage, faiss.IndexIVF):
            holders["nprobe"] = stage
        elif isinstance(stage, faiss.IndexHNSW):
            holders["efSearch"] = stage.hnsw
        elif isinstance(stage, faiss.IndexRefine):
            holders["k_factor"] = stage
    return holders


def read_settings(index: Any) -> Settings:
    return {name: round(getattr(holder, name)) for name, holder in _holders(index).items()}


def apply_settings(index: Any, settings: Settings) -> None:
    holders = _holders(index)
    for name, value in settings.items():
        if name not in holders:
            raise InputError(f"{FLAGS[name]} sets the {_HELP[name]}, and this index has none")
        setattr(holders[name], name, value)


def default_settings(index: Any) -> Settings:
    """FAISS's own defaults, such as one probe, would lose most of the recall of the codes."""
    usual = {"efSearch": 64, "k_factor": 4}
    return {
        name: usual.get(name) or min(max(holder.nlist // 16, 32), 128, holder.nlist)
        for name, holder in _holders(index).items()
    }


def settings_text(settings: Settings) -> str:
    return " ".join(f"{name}={value}" for name, value in settings.items())
