#include "faiss_bebr/format/grammar.h"

#include "faiss_bebr/base/error.h"
#include "tests/format/support.h"

namespace faiss_bebr::testing {
namespace {

std::string show(const Plan& plan) {
    std::string text = plan.text;
    if (text.empty()) {
        text = plan.kind == Plan::Kind::IVF    ? concat("lists", plan.nlist, ":")
               : plan.kind == Plan::Kind::HNSW ? concat("graph", plan.M, ":")
                                               : "flat:";
        text += concat(plan.nbits, "/", plan.planes);
    }
    if (plan.quantizer_trains_alone != 0) {
        text += concat("!", int{plan.quantizer_trains_alone});
    }
    for (const Plan& child : plan.children) {
        text += "[" + show(child) + "]";
    }
    return text;
}

TEST(Grammar, SplitsAsFaissDoes) {
    const std::vector<std::pair<const char*, const char*>> cases = {
        {"RBE256", "flat:256/0"},
        {"RBE256p2", "flat:256/2"},
        {"HNSW32,RBE768", "graph32:768/0"},
        {"HNSW16_RBE768p3", "graph16:768/3"},
        {"HNSW,RBE64", "graph32:64/0"},
        {"IVF4096,RBE256", "lists4096:256/0[Flat]"},
        {"IVF4k,RBE256", "lists4096:256/0[Flat]"},
        {"IVF1M_HNSW32,RBE256", "lists1048576:256/0!2[HNSW32]"},
        {"IVF4096(RBE1024),RBE256", "lists4096:256/0!2[flat:1024/0]"},
        {"IVF16(IVF4,RBE64),RBE32", "lists16:32/0!2[lists4:64/0[Flat]]"},
        {"IVF64(RCQ2x3),RBE32", "lists64:32/0!1[RCQ2x3]"},
        {"IMI2x4,RBE64", "lists256:64/0!1[IMI2x4,Flat]"},
        {"IVF64(RBE128),PQ8", "IVF64,PQ8!2[flat:128/0]"},
        {"IDMap2,RBE512", "IDMap2,Flat[flat:512/0]"},
        {"RBE512,IDMap", "IDMap,Flat[flat:512/0]"},
        {"PCA128,L2norm,RBE256", "PCA128,L2norm,Flat[flat:256/0]"},
        {"L2norm,IDMap,RBE8", "L2norm,Flat[IDMap,Flat[flat:8/0]]"},
        {"IDMap,PCA8,RBE8,RFlat", "IDMap,Flat[Flat,RFlat[PCA8,Flat[flat:8/0]]]"},
        {"RBE256,Refine(SQ8)", "Flat,Refine(Flat)[flat:256/0][SQ8]"},
        {"IVF8,PQ4,Refine(RR8,RBE64)", "Flat,Refine(Flat)[IVF8,PQ4][RR8,Flat[flat:64/0]]"},
        {"IVF8,PQ4", "IVF8,PQ4"},
    };
    for (const auto& [text, plan] : cases) {
        EXPECT_EQ(show(parse_factory_string(text)), plan) << text;
    }
}

TEST(Grammar, NamesWhatIsWrong) {
    const std::vector<std::pair<const char*, const char*>> cases = {
        {"RBE", "such as RBE256"},
        {"RBE256p", "such as RBE256"},
        {"RBE256p0", "such as RBE256"},
        {"RBE-8", "such as RBE256"},
        {"RBE256x4fs", "such as RBE256"},
        {"RBE256,Flat", "such as RBE256"},
        {"IVF8,PQ4,RBE64", "such as RBE256"},
        {"RBE99999999999999999999", "too large"},
        {"RBE64,", "a stage is empty"},
        {"IVF8(RBE64,RBE64", "parentheses"},
        {"IVF8),RBE64(", "parentheses"},
        {"IVF8(RBE64)", "needs an encoding"},
        {"IVF_HNSW32,RBE64", "number of lists"},
        {"IVF8x,RBE64", "IVF<nlist>"},
        {"IMI2x40,RBE64", "1 to 12 bits"},
        {"HNSW32RBE64", "HNSW32,RBE768"},
    };
    for (const auto& bad : cases) {
        EXPECT_REFUSED(parse_factory_string(bad.first), bad.second) << bad.first;
        EXPECT_REFUSED(parse_factory_string(bad.first), bad.first);
    }
}

TEST(Grammar, BoundsLengthAndDepth) {
    std::string text = "RBE8";
    for (int i = 0; i < 20; i++) {
        text += ",RFlat";
    }
    EXPECT_REFUSED(parse_factory_string(text), "nested too deeply");
    EXPECT_REFUSED(parse_factory_string(std::string(2000, '(') + text), "at most 1024");
}

}  // namespace
}  // namespace faiss_bebr::testing
