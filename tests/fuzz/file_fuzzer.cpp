// Reads any bytes as a file, past the checksums, and uses whatever loads.

#include <faiss/IndexHNSW.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/FaissException.h>
#include <faiss/impl/IDSelector.h>
#include <omp.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <string>
#include <vector>

#include "faiss_bebr/adapter/library_host.h"
#include "faiss_bebr/base/error.h"
#include "faiss_bebr/faiss_bebr.h"
#include "faiss_bebr/format/describe.h"
#include "faiss_bebr/tree/io.h"
#include "tests/format/reseal.h"

namespace faiss_bebr {
namespace {

/// A refusal is a fine outcome; any other exception is a finding.
template <class Call>
void attempt(const Call& call) {
    try {
        call();
    } catch (const Error&) {
    } catch (const faiss::FaissException&) {
    }
}

void use(faiss::Index& index) {
    constexpr int64_t kRows = 2;
    constexpr int64_t kNeighbours = 3;
    std::vector<float> x(kRows * index.d);
    for (size_t i = 0; i < x.size(); i++) {
        x[i] = static_cast<float>(i % 7) - 3;
    }
    std::vector<float> distances(kRows * kNeighbours);
    std::vector<int64_t> labels(kRows * kNeighbours);
    const auto search = [&] {
        index.search(kRows, x.data(), kNeighbours, distances.data(), labels.data());
    };

    // A stock wrapper trusts the ids and results of the index inside, and FAISS aborts on them.
    if (dynamic_cast<ImplOwner*>(&index) == nullptr) {
        attempt([&] { delete faiss_bebr::clone_index(&index); });
        return;
    }
    attempt(search);
    attempt([&] {
        faiss::RangeSearchResult result(1);
        index.range_search(1, x.data(), 1, &result);
    });
    attempt([&] { index.reconstruct(0, std::vector<float>(index.d).data()); });
    attempt([&] { index.add(kRows, x.data()); });
    attempt([&] { index.remove_ids(faiss::IDSelectorRange(1, 4)); });
    attempt([&] {
        const int64_t ids[] = {5, 0, 5, 9};
        index.remove_ids(faiss::IDSelectorArray(std::size(ids), ids));
    });
    if (auto* lists = dynamic_cast<faiss::IndexIVF*>(&index)) {
        const int64_t ids[kRows] = {6, 7};
        attempt([&] { lists->update_vectors(kRows, ids, x.data()); });
    }
    attempt([&] { index.add(kRows, x.data()); });
    attempt(search);
    attempt([&] { delete faiss_bebr::clone_index(&index); });
    attempt([&] {
        const std::unique_ptr<faiss::Index> flat(restructure(&index, "Flat"));
        flat->search(kRows, x.data(), kNeighbours, distances.data(), labels.data());
    });
}

void read_and_use(Input input) {
    const std::unique_ptr<faiss::Index> index(release(read_tree(library_host(), std::move(input))));
    use(*index);
}

Input mapped(const std::vector<uint8_t>& file) {
    static const int descriptor = memfd_create("file_fuzzer", 0);
    const auto size = static_cast<ssize_t>(file.size());
    if (ftruncate(descriptor, size) != 0 || pwrite(descriptor, file.data(), size, 0) != size) {
        std::abort();
    }
    return Input::file(concat("/proc/self/fd/", descriptor), true);
}

Input unseekable(const std::vector<uint8_t>& file) {
    return Input::stream([&file, used = size_t{0}](void* out, size_t size) mutable {
        size = std::min(size, file.size() - used);
        std::copy_n(file.data() + used, size, static_cast<uint8_t*>(out));
        used += size;
        return size;
    });
}

void fuzz(std::vector<uint8_t> file) {
    testing::reseal(file);
    attempt([&] { read_and_use(unseekable(file)); });
    attempt([&] { read_and_use(mapped(file)); });
    attempt([&] { read_binarizer(Input::memory(file.data(), file.size())); });
    attempt([&] { read_string_ids(Input::memory(file.data(), file.size())); });
    attempt([&] { describe_file(Input::memory(file.data(), file.size())); });
}

}  // namespace
}  // namespace faiss_bebr

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    omp_set_num_threads(1);
    faiss_bebr::fuzz({data, data + size});
    return 0;
}

/// The reader of FAISS 1.7 leaks what it has built so far if its input ends early.
// NOLINTNEXTLINE(readability-identifier-naming,bugprone-reserved-identifier)
extern "C" const char* __lsan_default_suppressions() {
    return "leak:faiss::read_index\n";
}
