"""Includes point one way, and only the interface's headers are installed."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
STRUCTURES = ("faiss_bebr/index/flat", "faiss_bebr/index/ivf", "faiss_bebr/index/hnsw")
# Lowest first. The folders of one entry are side by side, and do not include each other.
LAYERS = [
    ("faiss_bebr/base",),
    ("faiss_bebr/simd",),
    ("faiss_bebr/codec",),
    ("faiss_bebr/scan",),
    ("faiss_bebr/towers",),
    ("faiss_bebr/index",),
    STRUCTURES,
    ("faiss_bebr/format",),
    ("faiss_bebr/tree",),
    ("faiss_bebr/adapter",),
    ("faiss_bebr",),
    ("training",),
    ("python/bindings/abi",),
    ("python/bindings",),
]
HEIGHTS = {folder: height for height, layer in enumerate(LAYERS) for folder in layer}
SOURCES = sorted(
    path.relative_to(ROOT)
    for top in ("faiss_bebr", "training", "python/bindings")
    for path in (ROOT / top).rglob("*")
    if path.suffix in (".h", ".cpp")
)


def includes(path):
    return [Path(name) for name in re.findall(r'^#include "(.+)"', (ROOT / path).read_text(), re.M)]


def reachable(path, seen):
    for header in set(includes(path)) - seen:
        seen.add(header)
        reachable(header, seen)
    return seen


def fault(source, header):
    own, other = str(source.parent), str(header.parent)
    if own == other:
        return None
    if HEIGHTS[other] >= HEIGHTS[own]:
        return "points upward or sideways"
    if other in STRUCTURES:
        name = header.parent.name
        if header.name not in (f"{name}_impl.h", f"host_{name}.h"):
            return "is private to its structure"
    return None


def test_includes_point_down():
    faults = [
        f"{source}: {header} {fault(source, header)}"
        for source in SOURCES
        for header in includes(source)
        if fault(source, header)
    ]
    assert not faults


@pytest.mark.parametrize(
    ("source", "header"),
    [
        ("faiss_bebr/base/pages.cpp", "faiss_bebr/simd/kernels.h"),
        ("faiss_bebr/tree/io.cpp", "training/trainer.h"),
        ("faiss_bebr/adapter/translate.cpp", "faiss_bebr/index_rbe.h"),
        ("faiss_bebr/index/ivf/search.cpp", "faiss_bebr/index/flat/flat_impl.h"),
        ("faiss_bebr/tree/io.cpp", "faiss_bebr/index/ivf/coder.h"),
    ],
)
def test_the_rule_refuses(source, header):
    assert fault(Path(source), Path(header))


def test_no_header_includes_itself_through_others():
    assert not [path for path in SOURCES if path in reachable(path, set())]


def test_only_the_cpp_adapter_includes_faiss():
    adapter = ("faiss_bebr", "faiss_bebr/adapter")
    users = [path for path in SOURCES if "#include <faiss/" in (ROOT / path).read_text()]
    assert users
    assert not [path for path in users if str(path.parent) not in adapter]


def test_only_the_codec_and_what_writes_its_models_ask_for_its_kind():
    asks = re.compile(r"(model\(\)|model)\.(shape|unbiased|centre_gain|length_rule|sphere_rule)\b")
    askers = {str(path.parent) for path in SOURCES if asks.search((ROOT / path).read_text())}
    assert askers == {"faiss_bebr/codec", "faiss_bebr/format", "training"}


def test_the_top_of_the_python_package_has_at_most_ten_files():
    assert sum(path.is_file() for path in (ROOT / "python/faiss_bebr").iterdir()) <= 10


def test_the_installed_headers_are_those_that_the_interface_needs():
    cmake = (ROOT / "cmake/library.cmake").read_text()
    listed = re.search(r"set\(supporting_headers([^)]*)\)", cmake)[1].split()
    installed = {Path("faiss_bebr", name) for name in listed}
    installed |= {path.relative_to(ROOT) for path in (ROOT / "faiss_bebr").glob("*.h")}
    main = Path("faiss_bebr/faiss_bebr.h")
    assert installed == reachable(main, {main})
