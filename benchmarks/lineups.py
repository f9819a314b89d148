"""Which indexes meet on each data set.

A flat RBE index takes bits / 8 + 4 bytes a vector, as does a PQ FastScan index of bits / 4 + 8
subquantizers. FastScan's build-time choices appear as indexes of their own: `_64` for blocks of 64
vectors, `fsr` for residuals. Its search-time choices are tried in tuning.py.
"""

FLAT = ["RBE256", "RBE512", "RBE768", "RBE1536"]
GRAPH = "HNSW32,RBE1536"

_GRAPH_PEERS = ["HNSW32,Flat", "HNSW32,SQ8", "rabitqlib:HNSW16,4", "rabitqlib:SymphonyQG32,32"]
_SCALAR_PEERS = ["RR,RaBitQfs", "RR,RaBitQfs2", "SQ4fs"]
_TURBOVEC = ["turbovec:2", "turbovec:4"]

LINEUPS = {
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
    },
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
    },
}
