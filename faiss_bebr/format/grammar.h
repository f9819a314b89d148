#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace faiss_bebr {

/// Whether a factory string is this library's to parse.
bool names_rbe(const std::string& description);

/// A parsed factory string: one index, and the indexes inside it.
struct Plan {
    enum class Kind : uint8_t {
        Stock,       ///< stock FAISS builds `text`; the children replace its "Flat" placeholders
        Transforms,  ///< the same, where `text` must turn out to be a chain of transforms
        MultiIndex,  ///< the quantizer of the IVF index that stock FAISS builds from `text`
        Flat,        ///< RBE<bits>
        IVF,         ///< IVF<nlist>,RBE<bits>; the child is the quantizer
        HNSW,        ///< HNSW<M>,RBE<bits>
    };

    Kind kind = Kind::Stock;
    std::string text;
    std::vector<Plan> children;

    int64_t nbits = 0;
    int64_t planes = 0;
    int64_t nlist = 0;
    bool grows = false;  ///< IVF without a count, which starts with one list
    int64_t M = 0;
    char quantizer_trains_alone = 0;  ///< of any IVF index, with the meaning it has in FAISS
};

/// Splits a factory string as FAISS does. Throws if RBE is misspelt or misplaced; the limits on
/// the numbers, and the stock parts, are checked when the plan is built.
Plan parse_factory_string(const std::string& description);

}  // namespace faiss_bebr
