"""The three index classes. Their methods are FAISS's own; this adds constructors and checks."""

from collections.abc import Callable, Iterator
from typing import Any, NoReturn, SupportsIndex

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_bebr import _native
from faiss_bebr._native import Binarizer


class ArgumentError(ValueError, AssertionError):
    """A wrong shape or k. Stock FAISS asserts these, so code that catches its error still works."""


def check_rows(index: faiss.Index, call: str, x: Any) -> None:
    shape = getattr(x, "shape", None)
    if shape is None:
        raise TypeError(f"{call}: x must be an array, not {type(x).__name__}")
    if len(shape) != 2:
        raise ArgumentError(f"{call}: x has shape {tuple(shape)}, but must be (n, {index.d})")
    if shape[1] != index.d:
        raise ArgumentError(f"{call}: the vectors have d = {shape[1]}, but the index has {index.d}")


def grows(index: faiss.Index) -> bool:
    """Whether this is an IVF index without a list count."""
    return isinstance(index, IndexIVFRBE) and _native.growth_of(index)[0]


def list_ids(index: faiss.IndexIVF) -> Iterator[NDArray[np.int64]]:
    """The ids of each list that has any, as views, each valid until the next is asked for.

    Vectors that wait for training count as one list.
    """
    if index.ntotal and not index.is_trained:
        yield index.search(np.zeros((1, index.d), np.float32), index.ntotal)[1][0]
    lists = index.invlists
    for number in range(index.nlist):
        if size := lists.list_size(number):
            pointer = lists.get_ids(number)
            try:
                yield faiss.rev_swig_ptr(pointer, size)
            finally:
                lists.release_ids(number, pointer)


def _integer(name: str, value: Any) -> int:
    if not isinstance(value, SupportsIndex):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    return int(value.__index__())


def _checking_rows(call: str) -> Callable[..., Any]:
    """The inherited method `call`, after a check of its first argument."""

    def method(self: "_Index", x: Any, *args: Any, **kwargs: Any) -> Any:
        check_rows(self, call, x)
        return getattr(super(_Index, self), call)(x, *args, **kwargs)

    method.__name__ = method.__qualname__ = call
    method.__doc__ = getattr(faiss.IndexIVF, call).__doc__
    return method


def _unsupported(call: str, reason: str) -> Callable[..., NoReturn]:
    def method(self: faiss.Index, *_args: Any, **_kwargs: Any) -> NoReturn:
        raise RuntimeError(f"{call} is not supported by {type(self).__name__}: {reason}")

    method.__doc__ = f"Not supported: {reason}."
    return method


def _fixed(base: type, name: str) -> property:
    """The inherited field `name`, which can be given no other value."""
    read: Any = getattr(base, name, property()).fget  # if it is missing, the binding says so

    def refuse(self: faiss.Index, value: Any) -> None:
        if value != read(self):
            raise RuntimeError(
                f"changing {name} is not supported by {type(self).__name__}: "
                + ("it counts the stored vectors" if name == "ntotal" else "make a new index")
            )

    return property(read, refuse)


def _replacing_target(base: type, name: str, index_of: Callable[[Any], faiss.Index]) -> property:
    """The inherited field `name`, which takes the place of target_recall whatever it is given."""
    field: Any = getattr(base, name, property())

    def assign(self: Any, value: int) -> None:
        field.fset(self, value)
        _native.drop_target_recall(index_of(self))

    return property(field.fget, assign)


def refuse_towers(index: faiss.Index, call: str) -> None:
    """For the calls in which FAISS itself hands the user's vectors to the coarse quantizer."""
    binarizer = _native.binarizer_of(index)
    if binarizer is not None and binarizer.kind != "linear":
        raise RuntimeError(
            f"{call} is not supported with a {binarizer.kind} binarizer, "
            "whose quantizer works on codes and not on the model's vectors"
        )


class _Index(faiss.Index):
    """What the three classes share."""

    d = _fixed(faiss.Index, "d")
    metric_type = _fixed(faiss.Index, "metric_type")

    @property
    def nbits(self) -> int:
        """The bits of a code."""
        return _native.layout_of(self)[0]

    @property
    def planes(self) -> int:
        """The planes of a uniform layout, or 0 if training chooses them for each dimension."""
        return _native.layout_of(self)[1]

    @property
    def binarizer(self) -> Binarizer | None:
        """What encodes the vectors, or None before training."""
        return _native.binarizer_of(self)

    def search(self, x: Any, k: int, *, params: Any = None, **kwargs: Any) -> tuple[Any, Any]:
        """Return the scores and labels, both n x k, of the best matches of each row of `x`.

        Takes the arguments of faiss.Index.search. Missing matches have the label -1.
        """
        if params is not None and not isinstance(params, faiss.SearchParameters):
            raise TypeError(f"search: params must be SearchParameters, not {type(params).__name__}")
        if not kwargs and (found := _native.quick_search(self, x, k, params)):
            return found
        check_rows(self, "search", x)
        if k <= 0:
            raise ArgumentError(f"search: k is {k}, but must be at least 1")
        if type(x) is np.ndarray and not kwargs:
            floats = np.require(x, np.float32, ["C", "A"]).view(np.float32)
            if found := _native.quick_search(self, floats, _integer("k", k), params):
                return found
        if params is not None:
            kwargs["params"] = params
        scores, labels = super().search(x, k, **kwargs)
        return scores, labels

    train = _checking_rows("train")
    add = _checking_rows("add")
    add_with_ids = _checking_rows("add_with_ids")
    assign = _checking_rows("assign")
    range_search = _checking_rows("range_search")
    search_and_reconstruct = _checking_rows("search_and_reconstruct")
    sa_encode = _checking_rows("sa_encode")

    search1 = _unsupported("search1", "call search or range_search")
    search_subset = _unsupported("search_subset", "search with an IDSelector")
    train_dataset = _unsupported("train_dataset", "it takes GPU data")
    add_dataset = _unsupported("add_dataset", "it takes GPU data")


class IndexRBE(_Index):
    """An exhaustive search over RBE codes; the factory string is ``RBE<nbits>``.

    Args:
        d: the width of the vectors.
        nbits: the bits of a code, a multiple of 8.
        metric: faiss.METRIC_L2 or faiss.METRIC_INNER_PRODUCT.
        planes: the planes of each dimension, as in ``RBE<nbits>p<planes>``; 0 lets training choose.
    """

    def __init__(self, d: int, nbits: int, metric: int = faiss.METRIC_L2, *, planes: int = 0):
        self.this = _native.make_flat(d, nbits, planes, metric).this

    ntotal = _fixed(faiss.Index, "ntotal")

    # What stock flat encodings have from faiss.IndexFlatCodes.

    @property
    def code_size(self) -> int:
        """The bytes of a code."""
        return int(self.sa_code_size())

    @property
    def codes(self) -> faiss.UInt8Vector:
        """A copy of the codes, as sa_encode writes them. To store codes, call add_sa_codes."""
        vector = faiss.UInt8Vector()
        faiss.copy_array_to_vector(_native.flat_codes(self), vector)
        return vector

    def permute_entries(self, perm: Any) -> None:
        """Make vector i what vector perm[i] was. No other thread may change the index meanwhile."""
        _native.permute_flat_entries(self, np.asarray(perm))

    get_FlatCodesDistanceComputer = _unsupported(
        "get_FlatCodesDistanceComputer", "call get_distance_computer"
    )
    get_CodePacker = _unsupported("get_CodePacker", "call sa_encode and add_sa_codes")


class IndexIVFRBE(_Index, faiss.IndexIVF):
    """Inverted lists of RBE codes; the factory string is ``IVF<nlist>,RBE<nbits>``.

    Args:
        quantizer: the index that assigns vectors to lists. It is kept alive.
        nlist: the number of lists.
        d, nbits, metric, planes: as for IndexRBE.
    """

    def __init__(
        self,
        quantizer: faiss.Index,
        d: int,
        nlist: int,
        nbits: int,
        metric: int = faiss.METRIC_L2,
        *,
        planes: int = 0,
    ):
        self.this = _native.make_ivf(quantizer, d, nlist, nbits, planes, metric).this
        self.referenced_objects = [quantizer]

    nlist = _fixed(faiss.IndexIVF, "nlist")
    code_size = _fixed(faiss.IndexIVF, "code_size")
    nprobe = _replacing_target(faiss.IndexIVF, "nprobe", lambda index: index)

    def update_vectors(self, keys: Any, x: Any) -> None:
        """Replace the vectors that have the ids `keys`. Needs a direct map."""
        check_rows(self, "update_vectors", x)
        super().update_vectors(keys, x)

    def make_direct_map(self, new_maintain_direct_map: bool = True) -> None:
        """Keep an array from ids to stored codes, or with False, no map."""
        kinds = faiss.DirectMap
        self.set_direct_map_type(kinds.Array if new_maintain_direct_map else kinds.NoMap)

    def set_direct_map_type(self, type: int) -> None:
        """Keep a faiss.DirectMap of this type. If the ids do not suit it, the old map stays."""
        before = self.direct_map.type
        try:
            super().set_direct_map_type(type)
        except RuntimeError:
            super().set_direct_map_type(before)
            raise

    def search_and_return_codes(self, x: Any, k: int, **kwargs: Any) -> Any:
        """Search, and also return the code of each match, as faiss.IndexIVF does."""
        check_rows(self, "search_and_return_codes", x)
        refuse_towers(self, "search_and_return_codes")
        return super().search_and_return_codes(x, k, **kwargs)

    def train_q1(self, *args: Any) -> None:
        """Train the quantizer alone, as faiss.IndexIVF does."""
        refuse_towers(self, "train_q1")
        super().train_q1(*args)

    search_preassigned = _checking_rows("search_preassigned")
    range_search_preassigned = _checking_rows("range_search_preassigned")

    _TRAIN = "call train"
    train_q1_ex = _unsupported("train_q1_ex", _TRAIN)
    train_q1_encoded = _unsupported("train_q1_encoded", _TRAIN)
    _OWN_LISTS = "its lists have their own layout; to search from disk, use IO_FLAG_MMAP"
    replace_invlists = _unsupported("replace_invlists", _OWN_LISTS)
    invlists = property(faiss.IndexIVF.invlists.fget, _unsupported("setting invlists", _OWN_LISTS))


class _HNSW(faiss.HNSW):
    """The `hnsw` of an IndexHNSWRBE, which it keeps alive."""

    efSearch = _replacing_target(faiss.HNSW, "efSearch", lambda graph: graph.referenced_objects[0])


def _graph_of(index: faiss.IndexHNSW) -> faiss.HNSW:
    graph = faiss.IndexHNSW.hnsw.fget(index)
    graph.__class__ = _HNSW
    graph.referenced_objects = [index]
    return graph


class IndexHNSWRBE(_Index, faiss.IndexHNSW):
    """An HNSW graph over RBE codes; the factory string is ``HNSW<M>,RBE<nbits>``.

    Args:
        M: the neighbors of a node in the upper levels; the lowest has twice as many.
        d, nbits, metric, planes: as for IndexRBE.
    """

    def __init__(
        self, d: int, nbits: int, M: int = 32, metric: int = faiss.METRIC_L2, *, planes: int = 0
    ):
        self.this = _native.make_hnsw(d, nbits, M, planes, metric).this

    ntotal = _fixed(faiss.Index, "ntotal")
    hnsw = property(_graph_of, faiss.IndexHNSW.hnsw.fset)
    storage = property(
        faiss.IndexHNSW.storage.fget, _unsupported("setting storage", "it owns its codes")
    )


# FAISS runs these on the neighbor table directly, which may be absent before training or mapped.
for _call in (
    "add_level_0_links_from_sample",
    "add_level_0_links_from_sample_encoded",
    "add_level_0_links_from_sample_ex",
    "init_level_0_from_entry_points",
    "init_level_0_from_knngraph",
    "link_singletons",
    "reorder_links",
    "search_level_0",
    "shrink_level_0_neighbors",
):
    setattr(IndexHNSWRBE, _call, _unsupported(_call, "it builds and walks its graph itself"))

# In the order of IndexKind.
CLASSES = (IndexRBE, IndexIVFRBE, IndexHNSWRBE)
for _class in CLASSES:
    _class.__module__ = "faiss_bebr"


def specialize(proxy: faiss.Index) -> faiss.Index:
    """Give an RBE index its class, where SWIG has stopped at the base class."""
    kind = _native.kind_of(proxy)
    if kind is not None:
        proxy.__class__ = CLASSES[kind]
    return proxy
