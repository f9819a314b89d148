"""Which indexes meet on each data set.

A flat RBE index takes bits / 8 + 4 bytes a vector, as does a PQ FastScan index of bits / 4 + 8
subquantizers. FastScan's build-time choices appear as indexes of their own: `_64` for blocks of 64
vectors, `fsr` for residuals. Its search-time choices are tried in tuning.py.

The classes in contenders/ say how each library's indexes are named.
"""

FLAT = ["RBE256", "RBE512", "RBE768", "RBE1536"]
GRAPH = "HNSW32,RBE1536"

_GRAPH_PEERS = ["HNSW32,Flat", "HNSW32,SQ8", "rabitqlib:HNSW16,4", "rabitqlib:SymphonyQG32,32"]
_SCALAR_PEERS = ["RR,RaBitQfs", "RR,RaBitQfs2", "SQ4fs"]
_TURBOVEC = ["turbovec:2", "turbovec:4"]


def _high_recall(lists: int, graphs: list[str], ivf: list[str]) -> dict[str, list[str]]:
    return {
        "high-recall-graph": [*graphs, "rabitqlib:SymphonyQG32,8", "rabitqlib:SymphonyQG32,4"],
        "high-recall-ivf": [name.format(lists=lists) for name in [*ivf, "rabitqlib:IVF{lists},7"]],
    }


# At high recall, a short code serves the lower recalls and a long one the highest.
_TEXT_GRAPHS = ["HNSW16,RBE2304 edge_bits=192", "HNSW16,RBE3840 edge_bits=144"]
_PIXEL_GRAPHS = [
    "HNSW16,RBE1536 edge_bits=128",
    "HNSW16,RBE2304 edge_bits=192",
    "HNSW16,RBE1536,RFlat edge_bits=192",
]
_TEXT_LISTS = [
    "IVF{lists},RBE2304",
    "IVF{lists},RBE2304 lists_per_vector=2",
    "IVF{lists},RBE3456 lists_per_vector=2",
    "scann:IVF{lists},2,SOAR",
    "IVF{lists},PQ192x4fs,RFlat",
    "IVF{lists},PQ192x4fsr,RFlat/ip",
    "lorann:IVF{lists},192",
    "lorann:IVF{lists},384",
]
# Pixels have most of their variance in few directions, which some peers can use through a PCA.
_PIXEL_LISTS = [
    "IVF{lists},RBE1280",
    "IVF{lists},RBE2304",
    "IVF{lists},RBE512,RFlat",
    "IVF{lists},RBE1024,RFlat",
    "scann:IVF{lists},2",
    "scann:IVF{lists},4",
    "IVF{lists},PQ392x4fs,RFlat",
    "PCAR128,IVF{lists},PQ64x4fs,RFlat",
    "lorann:IVF{lists},128",
]
# At d = 1,536 a short code and the floats can beat a long code, and peers reduce the dimension.
_WIDE_GRAPHS = [
    "HNSW16,RBE3072 edge_bits=192",
    "HNSW16,RBE4608 edge_bits=256",
    "HNSW16,RBE1024,RFlat edge_bits=192",
]
_WIDE_LISTS = [
    "IVF{lists},RBE4608 lists_per_vector=2",
    "IVF{lists},RBE1024,RFlat lists_per_vector=2",
    "scann:IVF{lists},4,SOAR",
    "PCAR256,IVF{lists},PQ128x4fs,RFlat",
    "PCAR384,IVF{lists},PQ192x4fs,RFlat",
    "lorann:IVF{lists},256",
]
# At d = 128 floats are cheap to score, so SymphonyQG also runs with them. Beside the floats, the
# lists' limit on bytes leaves room for one code of 256 bits.
_GRADIENT_GRAPHS = [
    "HNSW16,RBE768 edge_bits=96",
    "HNSW16,RBE1024 edge_bits=128",
    "HNSW16,RBE512,RFlat edge_bits=96",
    "rabitqlib:SymphonyQG32,32",
]
_GRADIENT_LISTS = [
    "IVF{lists},RBE768",
    "IVF{lists},RBE768 lists_per_vector=2",
    "IVF{lists},RBE1024 lists_per_vector=2",
    "IVF{lists},RBE256,RFlat",
    "scann:IVF{lists},2",
    "IVF{lists},PQ64x4fs,RFlat",
    "IVF{lists},PQ64x4fsr,RFlat",
    "lorann:IVF{lists},64",
    "lorann:IVF{lists},128",
]

_LINEUPS = {
    "wordnet": {
        "flat": [
            *FLAT,
            *["PCAR216,PQ72x4fs", "PCAR216,PQ72x4fs_64", "PCAR272,PQ136x4fs"],
            *["PCAR272,PQ136x4fs_64", "PQ192x4fs", "PQ384x4fs", "RR,RaBitQfs4"],
            *_SCALAR_PEERS,
            *_TURBOVEC,
        ],
        "ivf": [
            "IVF1024,RBE1536",
            *["IVF1024,PQ384x4fs", "IVF1024,PQ384x4fsr/ip", "IVF1024,SQ4fs"],
            *["RR,IVF1024,RaBitQfs4", "rabitqlib:IVF1024,4", "rabitqlib:IVF1024,7"],
        ],
        "graph": [GRAPH, *_GRAPH_PEERS, "rabitqlib:HNSW16,7"],
        **_high_recall(1024, _TEXT_GRAPHS, _TEXT_LISTS),
    },
    "contextual": _high_recall(2048, _TEXT_GRAPHS, _TEXT_LISTS),
    "wide": _high_recall(512, _WIDE_GRAPHS, _WIDE_LISTS),
    "gradients": _high_recall(1024, _GRADIENT_GRAPHS, _GRADIENT_LISTS),
    "mpnet": {
        "flat": [
            *FLAT,
            *["PCAR144,PQ72x4fs", "PCAR216,PQ72x4fs", "PCAR272,PQ136x4fs"],
            *["PCAR400,PQ200x4fs", "PCAR392,PQ392x4fs", "PQ384x4fs"],
            *_SCALAR_PEERS,
            *_TURBOVEC,
        ],
        "ivf": [
            "IVF256,RBE1536",
            *["IVF256,PQ384x4fs", "IVF256,PQ384x4fsr/ip", "RR,IVF256,RaBitQfs2"],
            *["rabitqlib:IVF256,2", "rabitqlib:IVF256,4"],
        ],
        "graph": [GRAPH, *_GRAPH_PEERS],
    },
    # turbovec has no L2, so it sits this one out.
    "fashion": {
        "flat": [
            *FLAT,
            *["PCAR72,PQ72x4fs", "PCAR144,PQ72x4fs", "PCAR136,PQ136x4fs", "PCAR272,PQ136x4fs"],
            *["PCAR200,PQ200x4fs", "PCAR392,PQ392x4fs", "PQ392x4fs"],
            *_SCALAR_PEERS,
        ],
        "ivf": [
            "IVF256,RBE1536",
            *["IVF256,PQ392x4fs", "IVF256,PQ392x4fsr", "RR,IVF256,RaBitQfs2"],
            *["rabitqlib:IVF256,2", "rabitqlib:IVF256,4"],
        ],
        "graph": [GRAPH, *_GRAPH_PEERS],
        **_high_recall(256, _PIXEL_GRAPHS, _PIXEL_LISTS),
    },
}


def lineup(dataset: str, kind: str) -> list[str]:
    if kind not in _LINEUPS.get(dataset, {}):
        others = ", ".join(name for name, kinds in _LINEUPS.items() if kind in kinds)
        raise SystemExit(f"there is no {kind} lineup for {dataset}, only for {others}")
    return _LINEUPS[dataset][kind]
