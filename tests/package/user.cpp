#include <faiss_bebr/faiss_bebr.h>

#include <cstdint>
#include <cstdio>
#include <memory>
#include <random>
#include <vector>

int main() {
    const int d = 32;
    const int n = 1000;
    std::mt19937 random(1);
    std::normal_distribution<float> normal;
    std::vector<float> x(size_t{n} * d);
    for (float& value : x) {
        value = normal(random);
    }

    const std::unique_ptr<faiss::Index> built(faiss_bebr::index_factory(d, "IVF8,RBE128"));
    built->train(n, x.data());
    built->add(n, x.data());
    faiss_bebr::write_index(built.get(), "index.bebr");
    const std::unique_ptr<faiss::Index> index(faiss_bebr::read_index("index.bebr"));

    float distance = 0;
    int64_t label = -1;
    index->search(1, &x[size_t{7} * d], 1, &distance, &label);
    std::printf("the nearest vector to row 7 is row %d\n", static_cast<int>(label));
    return label == 7 && dynamic_cast<faiss_bebr::IndexIVFRBE*>(index.get()) != nullptr ? 0 : 1;
}
