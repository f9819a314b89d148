// The C++ side of cross_adapter.py. Vectors are raw float32.
//
//   file_tool write FACTORY METRIC D VECTORS INDEX
//   file_tool search INDEX QUERIES K              prints a label and a distance a line

#include <cstdint>
#include <cstdio>
#include <exception>
#include <filesystem>
#include <fstream>
#include <iomanip>
#include <iostream>
#include <memory>
#include <numeric>
#include <string>
#include <vector>

#include "faiss_bebr/functions.h"

namespace {

std::vector<float> read_floats(const std::string& path) {
    std::vector<float> values(std::filesystem::file_size(path) / sizeof(float));
    std::ifstream(path, std::ios::binary)
        .read(reinterpret_cast<char*>(values.data()),
              static_cast<std::streamsize>(values.size() * sizeof(float)));
    return values;
}

void write(const std::vector<std::string>& args) {
    const std::string& factory = args.at(2);
    const auto metric = static_cast<faiss::MetricType>(std::stoi(args.at(3)));
    const std::unique_ptr<faiss::Index> index(
        faiss_bebr::index_factory(std::stoi(args.at(4)), factory.c_str(), metric));
    const std::vector<float> x = read_floats(args.at(5));
    const auto n = static_cast<int64_t>(x.size() / index->d);
    index->train(n, x.data());
    if (factory.rfind("IDMap", 0) == 0) {
        std::vector<int64_t> ids(n);
        std::iota(ids.begin(), ids.end(), 1000);
        index->add_with_ids(n, x.data(), ids.data());
    } else {
        index->add(n, x.data());
    }
    faiss_bebr::write_index(index.get(), args.at(6).c_str());
}

void search(const std::vector<std::string>& args) {
    const std::unique_ptr<faiss::Index> index(faiss_bebr::read_index(args.at(2).c_str()));
    const std::vector<float> x = read_floats(args.at(3));
    const auto n = static_cast<int64_t>(x.size() / index->d);
    const int64_t k = std::stoi(args.at(4));
    std::vector<float> distances(n * k);
    std::vector<int64_t> labels(n * k);
    index->search(n, x.data(), k, distances.data(), labels.data());
    for (size_t i = 0; i < labels.size(); i++) {
        std::cout << labels[i] << ' ' << std::setprecision(9) << distances[i] << '\n';
    }
}

}  // namespace

int main(int argc, char** argv) {
    try {
        const std::vector<std::string> args(argv, argv + argc);
        args.at(1) == "write" ? write(args) : search(args);
        return 0;
    } catch (const std::exception& error) {
        std::cerr << error.what() << '\n';
        return 1;
    }
}
