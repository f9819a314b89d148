#include "faiss_bebr/tree/search.h"

#include <algorithm>
#include <deque>
#include <numeric>
#include <unordered_map>
#include <unordered_set>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/imposed_selector.h"
#include "faiss_bebr/index/query_batch.h"
#include "faiss_bebr/index/result_handler.h"
#include "faiss_bebr/index/selector_ids.h"
#include "faiss_bebr/tree/nodes.h"

namespace faiss_bebr {

namespace {

/// A search for distinct ids asks for this many rows for each, and again for as many times more
/// until it has enough. Set by the `distinct` benchmark.
constexpr size_t kRowsPerId = 4;
/// A call that asks for more rows than this is made for fewer queries.
constexpr size_t kMostResults = size_t{1} << 22;
/// A larger group of queries is cut, so that the threads end together.
constexpr size_t kMostGroupQueries = 256;

using QueryNumbers = std::vector<size_t>;

/// A selector as the index inside an IndexIDMap sees it.
struct Translation {
    Selector outer;
    Span<idx_t> id_map;

    Selector selector() const {
        return {[](const void* object, idx_t row) {
                    const auto& self = *static_cast<const Translation*>(object);
                    return static_cast<size_t>(row) < self.id_map.size &&
                           self.outer.is_member(self.id_map.data[row]);
                },
                this, true,
                [](const void* object, SelectorIds& out) {
                    const auto& self = *static_cast<const Translation*>(object);
                    out = SelectorIds::translated(self.outer, self.id_map.data, self.id_map.size);
                }};
    }
};

/// Those on the way to the RBE index that a search reaches, the outermost first.
std::vector<Span<idx_t>> id_maps_of(const Host& host, const void* index) {
    std::vector<Span<idx_t>> maps;
    for (int depth = 0;; ++depth) {
        const IndexFields node = host.inspect(index);
        if (node.role == Role::Ours) {
            return maps;
        }
        const bool is_wrapper =
            node.role == Role::IdMap || node.role == Role::Transform || node.role == Role::Refine;
        require(is_wrapper && depth < kMaxTreeDepth && child_of(node, 0) != nullptr,
                "search: a selector for each query needs an RBE index, bare or under IDMap, "
                "transforms and Refine");
        if (node.role == Role::IdMap) {
            maps.push_back(node.id_map);
        }
        index = child_of(node, 0);
    }
}

/// The queries of each selector, in pieces.
std::vector<QueryNumbers> groups_of(const std::vector<Selector>& selectors) {
    const size_t most = queries_per_task(selectors.size(), kMostGroupQueries);
    std::vector<QueryNumbers> groups;
    std::unordered_map<const void*, size_t> open_group;
    for (size_t q = 0; q < selectors.size(); ++q) {
        const auto [open, is_new] = open_group.try_emplace(selectors[q].object);
        if (is_new || groups[open->second].size() == most) {
            open->second = groups.size();
            groups.emplace_back();
        }
        groups[open->second].push_back(q);
    }
    return groups;
}

class TreeSearch {
public:
    TreeSearch(const Host& host, const void* index, const float* x, const SearchOutput& out,
               const TreeSearchOptions& options)
        : host_(host),
          index_(index),
          node_(host.inspect(index)),
          x_(x),
          out_(out),
          options_(options) {}

    void run(QueryNumbers queries) const {
        const auto k = static_cast<size_t>(out_.k);
        const size_t all = std::max(static_cast<size_t>(*node_.ntotal), size_t{1});
        for (size_t rows = k; !queries.empty();) {
            rows = options_.distinct ? std::min(kRowsPerId * std::min(rows, all), all) : k;
            const size_t step = std::max<size_t>(kMostResults / rows, 1);
            QueryNumbers unfinished;
            for (size_t first = 0; first < queries.size(); first += step) {
                search(&queries[first], std::min(step, queries.size() - first), rows, rows == all,
                       unfinished);
            }
            queries.swap(unfinished);
        }
    }

private:
    /// Asks for so many rows a query, and adds to `unfinished` the queries that need more.
    void search(const size_t* queries, size_t n, size_t rows, bool is_last,
                QueryNumbers& unfinished) const {
        const auto d = static_cast<size_t>(*node_.d);
        Scratch<float> x(n * d);
        for (size_t i = 0; i < n; ++i) {
            std::copy_n(x_ + queries[i] * d, d, &x[i * d]);
        }
        Scratch<float> distances(n * rows);
        Scratch<idx_t> labels(n * rows);
        host_.search(index_, n, x.data(),
                     {static_cast<idx_t>(rows), distances.data(), labels.data()}, options_.params);
        for (size_t i = 0; i < n; ++i) {
            const bool is_full = write(queries[i], &distances[i * rows], &labels[i * rows], rows);
            if (options_.distinct && !is_full && !is_last && labels[(i + 1) * rows - 1] != -1) {
                unfinished.push_back(queries[i]);
            }
        }
    }

    /// @return whether there were k results
    bool write(size_t q, const float* distances, const idx_t* labels, size_t rows) const {
        const auto k = static_cast<size_t>(out_.k);
        std::unordered_set<idx_t> seen;
        size_t count = 0;
        for (size_t i = 0; i < rows && count < k; ++i) {
            if (!options_.distinct || (labels[i] != -1 && seen.insert(labels[i]).second)) {
                out_.distances[q * k + count] = distances[i];
                out_.labels[q * k + count++] = labels[i];
            }
        }
        const Metric metric = node_.metric == static_cast<int>(Metric::InnerProduct)
                                  ? Metric::InnerProduct
                                  : Metric::L2;
        std::fill_n(out_.distances + q * k + count, k - count, worst_distance(metric));
        std::fill_n(out_.labels + q * k + count, k - count, -1);
        return count == k;
    }

    const Host& host_;
    const void* index_;
    const IndexFields node_;
    const float* x_;
    const SearchOutput& out_;
    const TreeSearchOptions& options_;
};

}  // namespace

void search_tree(const Host& host, const void* index, idx_t n, const float* x,
                 const SearchOutput& out, const TreeSearchOptions& options) {
    require(index != nullptr, "search: the index is null");
    const size_t count = checked_rows("search", n, x, *host.inspect(index).d);
    require(out.k > 0, "search: k must be at least 1");
    checked_count("search", n, out.distances);
    checked_count("search", n, out.labels);
    const TreeSearch search(host, index, x, out, options);
    if (!options.selectors) {
        QueryNumbers all(count);
        std::iota(all.begin(), all.end(), 0);
        return search.run(std::move(all));
    }
    const std::vector<Selector>& selectors = *options.selectors;
    require(selectors.size() == count, "search: there are ", selectors.size(), " selectors for ",
            count, " queries; give one for each");
    const std::vector<Span<idx_t>> id_maps = id_maps_of(host, index);
    const std::vector<QueryNumbers> groups = groups_of(selectors);
    const auto search_group = [&](const QueryNumbers& queries) {
        Selector selector = selectors[queries[0]];
        std::deque<Translation> translations;
        for (size_t i = 0; selector && i < id_maps.size(); ++i) {
            selector = translations.emplace_back(Translation{selector, id_maps[i]}).selector();
        }
        const ImposedSelector imposed(&selector);
        search.run(queries);
    };
    if (options.params != nullptr && !groups.empty()) {
        // This throws if they hold a selector, which IndexIDMap would replace on several threads.
        search_group({groups[0][0]});
    }
    parallel_for(groups.size(), [&](size_t group) { search_group(groups[group]); });
}

}  // namespace faiss_bebr
