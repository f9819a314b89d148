#include "python/bindings/abi/indexes.h"

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "faiss_bebr/codec/query_sample.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/format/grammar.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/further_centres.h"
#include "faiss_bebr/index/query_training.h"
#include "faiss_bebr/tree/clone.h"
#include "faiss_bebr/tree/factory.h"
#include "faiss_bebr/tree/restructure.h"
#include "faiss_bebr/tree/search.h"
#include "faiss_bebr/tree/train.h"
#include "faiss_bebr/tree/upgrade.h"
#include "faiss_bebr/tree/upsert.h"
#include "faiss_bebr/tree/walk.h"
#include "python/bindings/abi/index_patch.h"
#include "python/bindings/abi/inverted_lists.h"
#include "python/bindings/abi/search_arguments.h"
#include "python/bindings/abi/wheel_host.h"
#include "python/bindings/bindings.h"
#include "python/bindings/convert.h"

namespace py = pybind11;

namespace faiss_bebr {

namespace {

using Array = py::array_t<float, py::array::c_style | py::array::forcecast>;

/// @param index  an object of one of the three Python classes
IndexImpl& impl_of(py::handle index) {
    return wheel::calls_of(object_address(index)).checked();
}

int64_t d_of(py::handle d) {
    return integer<int64_t>(d, "d", 1, kMaxDimension);
}

int metric_of(py::handle metric) {
    return integer<int>(metric, "metric", 0, 1);
}

Spec spec_of(py::handle d, py::handle nbits, py::handle planes, py::handle metric) {
    return Spec::checked(d_of(d), integer<int64_t>(nbits, "nbits", 8, kMaxBits),
                         integer<int64_t>(planes, "planes", 0, kMaxUniformPlanes),
                         metric_of(metric));
}

py::object make_flat(py::handle d, py::handle nbits, py::handle planes, py::handle metric) {
    return index_proxy(wheel::make_flat(spec_of(d, nbits, planes, metric)));
}

py::object make_ivf(py::handle quantizer, py::handle d, py::handle nlist, py::handle nbits,
                    py::handle planes, py::handle metric) {
    const Spec spec = spec_of(d, nbits, planes, metric);
    void* coarse = index_address(quantizer);
    const char trains_alone = accept_quantizer(spec, wheel::quantizer_info(coarse));
    OwnedIndex index = wheel::make_ivf(
        spec, checked_nlist(integer<int64_t>(nlist, "nlist", 1, kMaxLists)), coarse);
    *wheel_host().inspect(index.get()).quantizer_trains_alone = trains_alone;
    return index_proxy(std::move(index));
}

py::object make_hnsw(py::handle d, py::handle nbits, py::handle M, py::handle planes,
                     py::handle metric) {
    const Spec spec = spec_of(d, nbits, planes, metric);
    return index_proxy(wheel::make_hnsw(spec, checked_M(integer<int64_t>(M, "M", 2, kMaxM))));
}

py::object factory(py::handle d, const std::string& description, py::handle metric,
                   const Binarizer* binarizer) {
    const int64_t width = d_of(d);
    const int metric_type = metric_of(metric);
    return index_proxy(without_gil(
        [&] { return build_tree(wheel_host(), width, description, metric_type, binarizer); }));
}

py::object clone_index(py::handle index) {
    const void* tree = index_address(index);
    return index_proxy(without_gil([&] { return clone_tree(wheel_host(), tree); }));
}

py::object restructure(py::handle index, const std::string& structure) {
    const void* tree = index_address(index);
    return index_proxy(
        without_gil([&] { return restructure_tree(wheel_host(), tree, structure); }));
}

py::object upgrade(py::handle index, const Binarizer& binarizer) {
    const void* tree = index_address(index);
    return index_proxy(without_gil([&] { return upgrade_tree(wheel_host(), tree, binarizer); }));
}

void configure(py::handle index, std::optional<bool> two_stage, std::optional<bool> symmetric,
               py::handle effort, py::handle seed, std::optional<bool> unbiased,
               py::handle lists_per_vector, py::handle edge_bits,
               std::optional<double> target_recall) {
    void* tree = index_address(index);
    const OptionChanges changes = {
        two_stage,
        symmetric,
        optional_integer<int>(effort, "effort", 0, kMaxEffort),
        optional_integer<uint64_t>(seed, "seed", 0, UINT64_MAX),
        unbiased,
        optional_integer<int>(lists_per_vector, "lists_per_vector", 1, 2),
        optional_integer<int>(edge_bits, "edge_bits", 0, kMaxEdgeBits),
        target_recall,
    };
    without_gil([&] { configure_tree(wheel_host(), tree, changes); });
}

py::tuple options(py::handle index) {
    const void* tree = index_address(index);
    const Options found = without_gil([&] { return tree_options(wheel_host(), tree); });
    const std::optional<double> target =
        without_gil([&] { return tree_target_recall(wheel_host(), tree); });
    return py::make_tuple(found.two_stage, found.symmetric, found.effort, found.seed,
                          found.unbiased, found.lists_per_vector, found.edge_bits, target);
}

/// For when nprobe or efSearch is assigned, perhaps the very value that it holds.
void drop_target_recall(py::handle index) {
    IndexImpl* const impl = wheel::impl_of(object_address(index));
    without_gil([&] {
        if (impl != nullptr && impl->target_recall()) {
            impl->set_target_recall(std::nullopt);
        }
    });
}

/// Whether a search at a fixed nprobe may probe other lists than the quantizer names.
bool has_list_lengths(py::handle index) {
    const IndexImpl& impl = impl_of(index);
    bool has_any = false;
    without_gil([&] {
        impl.visit([&](const IndexState& state) { has_any = !state.list_lengths.empty(); });
    });
    return has_any;
}

std::optional<int> kind_of(py::handle index) {
    const IndexImpl* impl = wheel::impl_of(object_address(index));
    return impl != nullptr ? std::optional(static_cast<int>(impl->kind())) : std::nullopt;
}

py::tuple layout_of(py::handle index) {
    const IndexImpl& impl = impl_of(index);
    const Spec spec = without_gil([&] { return impl.spec(); });
    return py::make_tuple(spec.nbits, spec.planes);
}

/// Whether it grows, and how many further codecs and centres it has.
py::tuple growth_of(py::handle index) {
    const IndexImpl& impl = impl_of(index);
    std::shared_ptr<const FurtherCentres> further;
    without_gil([&] { impl.visit([&](const IndexState& state) { further = state.further; }); });
    return py::make_tuple(impl.grows(), further ? further->codecs().size() : 0,
                          further ? further->count() : 0);
}

std::optional<Binarizer> binarizer_of(py::handle index) {
    const IndexImpl& impl = impl_of(index);
    Binarizer binarizer;
    without_gil([&] { impl.visit([&](const IndexState& state) { binarizer = state.binarizer; }); });
    return binarizer.codec ? std::optional(binarizer) : std::nullopt;
}

/// faiss_bebr.search. The caller checks the shape of x and the types.
py::tuple search_with_options(py::handle index, const Array& x, py::handle count,
                              py::handle parameters,
                              const std::optional<std::vector<py::handle>>& selectors,
                              bool distinct) {
    const void* tree = index_address(index);
    const auto k = integer<idx_t>(count, "k", 1, INT64_MAX);
    TreeSearchOptions options{object_address(parameters), std::nullopt, distinct};
    if (selectors) {
        options.selectors.emplace();
        for (const py::handle selector : *selectors) {
            options.selectors->push_back(wheel::selector_of(object_address(selector)));
        }
    }
    const idx_t n = x.shape(0);
    py::array_t<float> distances({n, k});
    py::array_t<idx_t> labels({n, k});
    const SearchOutput out = {k, distances.mutable_data(), labels.mutable_data()};
    without_gil([&] { search_tree(wheel_host(), tree, n, x.data(), out, options); });
    return py::make_tuple(distances, labels);
}

void train_quantizer(py::handle index, const Array& x) {
    auto* const impl = dynamic_cast<IVFImpl*>(&impl_of(index));
    require(impl != nullptr, "train_quantizer: the index is not an IndexIVFRBE");
    require(x.ndim() == 2 && static_cast<size_t>(x.shape(1)) == impl->spec().d,
            "train_quantizer: the vectors must have d = ", impl->spec().d);
    without_gil([&] { impl->train_quantizer(x.shape(0), x.data()); });
}

/// The caller checks the shapes.
void train_with_queries(py::handle index, const Array& x, const Array& queries) {
    void* tree = index_address(index);
    without_gil([&] {
        train_tree(wheel_host(), tree, x.shape(0), x.data(), queries.shape(0), queries.data());
    });
}

/// The caller checks the shapes.
void upsert(py::handle index, const Array& x,
            const py::array_t<idx_t, py::array::c_style | py::array::forcecast>& ids) {
    void* tree = index_address(index);
    without_gil([&] { upsert_tree(wheel_host(), tree, x.shape(0), x.data(), ids.data()); });
}

/// Whether train_with_queries would try to learn from the queries. The caller checks the shapes.
bool queries_differ(const Array& x, const Array& queries, int metric) {
    return without_gil([&] {
        const Spec spec = Spec::checked(x.shape(1), 8, 0, metric);
        const size_t n = checked_rows("the vectors", x.shape(0), x.data(), spec.d);
        const Matrix rows = training_sample(n, x.data(), spec.d, Options().seed);
        const std::optional<QuerySample> sample = QuerySample::of(
            spec.metric, rows, checked_queries(queries.shape(0), queries.data(), spec.d),
            Options().seed);
        return sample && sample->is_unlike_rows() && !sample->is_narrow();
    });
}

void permute_lists(py::handle lists, const std::vector<size_t>& order) {
    const std::shared_ptr<IVFImpl> impl = wheel::impl_of_inverted_lists(object_address(lists));
    require(impl != nullptr, "permute_invlists: the index of these lists is gone");
    without_gil([&] { impl->permute_lists(order); });
}

void bind_grammar(py::module_& module) {
    py::class_<Plan>(module, "Plan")
        .def_property_readonly("is_transform",
                               [](const Plan& self) { return self.kind == Plan::Kind::Transforms; })
        .def_readonly("text", &Plan::text)
        .def_readonly("children", &Plan::children)
        .def_readonly("nbits", &Plan::nbits)
        .def_readonly("nlist", &Plan::nlist)
        .def_readonly("M", &Plan::M);
    module.def("names_rbe", names_rbe);
    module.def("parse_factory_string", parse_factory_string);
}

}  // namespace

void bind_indexes(py::module_& module) {
    bind_grammar(module);
    module.def("make_flat", make_flat);
    module.def("make_ivf", make_ivf);
    module.def("make_hnsw", make_hnsw);
    module.def("index_factory", factory);
    module.def("clone", clone_index);
    module.def("restructure", restructure);
    module.def("upgrade", upgrade);
    module.def("configure", configure);
    module.def("options", options);
    module.def("drop_target_recall", drop_target_recall);
    module.def("has_list_lengths", has_list_lengths);
    module.def("search_with_options", search_with_options);
    module.def("holds_rbe",
               [](py::handle index) { return holds_rbe(wheel_host(), index_address(index)); });
    module.def("kind_of", kind_of);
    module.def("layout_of", layout_of);
    module.def("growth_of", growth_of);
    module.def("binarizer_of", binarizer_of);
    module.def("are_rbe_lists", [](py::handle lists) {
        return wheel::impl_of_inverted_lists(object_address(lists)) != nullptr;
    });
    module.def("train_quantizer", train_quantizer);
    module.def("train_with_queries", train_with_queries);
    module.def("upsert", upsert);
    module.def("queries_differ", queries_differ);
    module.def("permute_lists", permute_lists);
}

}  // namespace faiss_bebr
