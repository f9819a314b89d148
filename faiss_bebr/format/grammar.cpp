#include "faiss_bebr/format/grammar.h"

#include <algorithm>
#include <string_view>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/index/hnsw/hnsw_impl.h"
#include "faiss_bebr/index/ivf/ivf_impl.h"

namespace faiss_bebr {

namespace {

using Text = std::string_view;
using Stages = std::vector<Text>;

constexpr size_t kMaxLength = 1024;
constexpr int kMaxNesting = 16;
constexpr int64_t kDefaultDegree = 32;

bool mentions_rbe(Text text) {
    return text.find("RBE") != Text::npos;
}

bool starts_with(Text text, Text prefix) {
    return text.substr(0, prefix.size()) == prefix;
}

/// Removes `prefix` from the front of `text` if it is there.
bool consume(Text& text, Text prefix) {
    if (!starts_with(text, prefix)) {
        return false;
    }
    text.remove_prefix(prefix.size());
    return true;
}

/// Removes leading digits and returns their value, or `otherwise` if there are none.
/// @param limit  for the message about a number too long to read; others are checked where used
int64_t consume_number(Text& text, int64_t otherwise, size_t limit) {
    constexpr size_t kMaxDigits = 10;
    const Text digits = text.substr(0, text.find_first_not_of("0123456789"));
    require(digits.size() <= kMaxDigits, "the number ", digits, " is too large; the limit is ",
            limit);
    text.remove_prefix(digits.size());
    return digits.empty() ? otherwise : std::stoll(std::string(digits));
}

/// Removes the parentheses around `text` if it has them.
bool unwrap(Text& text) {
    if (text.size() < 2 || text.front() != '(' || text.back() != ')') {
        return false;
    }
    text = text.substr(1, text.size() - 2);
    return true;
}

/// Cuts at the commas outside parentheses.
Stages split(Text text) {
    Stages stages;
    int depth = 0;
    size_t start = 0;
    for (size_t i = 0; i <= text.size(); i++) {
        if (i == text.size() || (text[i] == ',' && depth == 0)) {
            require(i > start, "a stage is empty");
            stages.push_back(text.substr(start, i - start));
            start = i + 1;
        } else if (text[i] == '(') {
            depth++;
        } else if (text[i] == ')') {
            require(--depth >= 0, "the parentheses do not match");
        }
    }
    require(depth == 0, "the parentheses do not match");
    return stages;
}

/// Stages [first, last) with the commas between them.
Text join(const Stages& stages, size_t first, size_t last) {
    const Text end = stages[last - 1];
    return {stages[first].data(), end.data() - stages[first].data() + end.size()};
}

Plan stock(std::string text, std::vector<Plan> children = {}) {
    Plan plan;
    plan.text = std::move(text);
    plan.children = std::move(children);
    return plan;
}

Plan parse(Text text, int nesting);

Plan parse_codes(Text stage, Plan::Kind kind) {
    Plan plan;
    plan.kind = kind;
    Text rest = stage;
    plan.nbits = consume(rest, "RBE") ? consume_number(rest, -1, kMaxBits) : -1;
    const bool uniform = consume(rest, "p");
    plan.planes = uniform ? consume_number(rest, 0, kMaxUniformPlanes) : 0;
    require(plan.nbits >= 0 && rest.empty() && uniform == (plan.planes > 0), "\"", stage,
            "\" is not RBE<bits> or RBE<bits>p<planes>, such as RBE256 or RBE256p2");
    return plan;
}

Plan parse_hnsw(Text text) {
    consume(text, "HNSW");
    const int64_t M = consume_number(text, kDefaultDegree, kMaxM);
    require(consume(text, ",") || consume(text, "_"),
            "a graph is HNSW<M>,RBE<bits>, such as HNSW32,RBE768");
    Plan plan = parse_codes(text, Plan::Kind::HNSW);
    plan.M = M;
    return plan;
}

/// FAISS's own graph, with a flat RBE index as its storage.
Plan parse_nsg(Text text) {
    constexpr int64_t kMaxDegree = 1024;
    consume(text, "NSG");
    const int64_t R = consume_number(text, kDefaultDegree, kMaxDegree);
    require((consume(text, ",") || consume(text, "_")) && R >= 2 && R <= kMaxDegree,
            "an NSG graph is NSG<R>,RBE<bits>, with R from 2 to ", kMaxDegree);
    return stock(concat("NSG", R, ",Flat"), {parse_codes(text, Plan::Kind::Flat)});
}

/// The nlist, the quantizer and the way to train it that a stage such as IVF4096_HNSW32 gives.
Plan parse_coarse(Text stage, int nesting) {
    constexpr int64_t kMaxMultiIndexBits = 12;
    Plan plan;
    Text rest = stage;
    if (consume(rest, "IMI2x")) {
        const int64_t bits = consume_number(rest, 0, kMaxMultiIndexBits);
        require(rest.empty() && bits >= 1 && bits <= kMaxMultiIndexBits,
                "a multi-index is IMI2x<bits>, with 1 to ", kMaxMultiIndexBits, " bits");
        plan.nlist = int64_t{1} << (2 * bits);
        plan.children = {stock(concat(stage, ",Flat"))};
        plan.children[0].kind = Plan::Kind::MultiIndex;
        plan.quantizer_trains_alone = 1;
        return plan;
    }

    if (stage == "IVF") {
        plan.nlist = 1;
        plan.grows = true;
        plan.children = {stock("Flat")};
        return plan;
    }
    plan.nlist = consume(rest, "IVF") ? consume_number(rest, -1, kMaxLists) : -1;
    require(plan.nlist >= 0, "\"", stage, "\" does not give a number of lists, as IVF4096 does");
    if (consume(rest, "k")) {
        plan.nlist <<= 10;
    } else if (consume(rest, "M")) {
        plan.nlist <<= 20;
    }

    if (rest.empty()) {
        rest = "Flat";
    } else if (starts_with(rest, "_HNSW") || starts_with(rest, "_NSG")) {
        rest.remove_prefix(1);
    } else {
        require(unwrap(rest), "\"", stage,
                "\" is not IVF<nlist>, IVF<nlist>_HNSW<M> or IVF<nlist>(<quantizer>)");
    }
    plan.children = {parse(rest, nesting)};
    if (starts_with(rest, "RCQ") || starts_with(rest, "LSCQ")) {
        plan.quantizer_trains_alone = 1;
    } else if (rest != "Flat") {
        plan.quantizer_trains_alone = 2;
    }
    return plan;
}

Plan parse_lists(const Stages& stages, int nesting) {
    require(stages.size() > 1, "\"", stages[0], "\" needs an encoding after it, such as RBE256");
    Plan coarse = parse_coarse(stages[0], nesting);
    const Text encoding = join(stages, 1, stages.size());
    Plan plan = mentions_rbe(encoding) ? parse_codes(encoding, Plan::Kind::IVF)
                                       : stock(concat("IVF", coarse.nlist, ",", encoding));
    plan.nlist = coarse.nlist;
    plan.grows = coarse.grows;
    plan.children = std::move(coarse.children);
    plan.quantizer_trains_alone = coarse.quantizer_trains_alone;
    return plan;
}

bool starts_an_index(Text stage) {
    return mentions_rbe(stage) || starts_with(stage, "IDMap") || starts_with(stage, "IVF") ||
           starts_with(stage, "IMI") || starts_with(stage, "HNSW") || starts_with(stage, "NSG") ||
           starts_with(stage, "MinMax");
}

// The wrappers bind in FAISS's order: IDMap2, IDMap, refinement, transforms.
Plan parse(Text text, int nesting) {
    require(++nesting <= kMaxNesting,
            "the indexes are nested too deeply; a factory string holds them at most ", kMaxNesting,
            " deep");
    const Stages stages = split(text);
    const size_t count = stages.size();
    if (!mentions_rbe(text)) {
        return stock(std::string(text));
    }

    if (count > 1) {
        const Text but_first = join(stages, 1, count);
        const Text but_last = join(stages, 0, count - 1);
        for (const Text map : {"IDMap2", "IDMap"}) {
            if (stages.back() == map || stages.front() == map) {
                return stock(concat(map, ",Flat"),
                             {parse(stages.back() == map ? but_last : but_first, nesting)});
            }
        }
        Text last = stages.back();
        if (last == "RFlat") {
            return stock("Flat,RFlat", {parse(but_last, nesting)});
        }
        if (starts_with(last, "RefinePanorama(")) {
            require(!mentions_rbe(last),
                    "RefinePanorama takes a Panorama index; for RBE, write Refine");
            return stock(concat("Flat,", last), {parse(but_last, nesting)});
        }
        if (consume(last, "Refine") && unwrap(last)) {
            return stock("Flat,Refine(Flat)", {parse(but_last, nesting), parse(last, nesting)});
        }
    }

    const size_t transforms =
        std::find_if(stages.begin(), stages.end(), starts_an_index) - stages.begin();
    if (transforms > 0) {
        Plan plan = stock(concat(join(stages, 0, transforms), ",Flat"),
                          {parse(join(stages, transforms, count), nesting)});
        plan.kind = Plan::Kind::Transforms;
        return plan;
    }
    if (starts_with(text, "IVF") || starts_with(text, "IMI")) {
        return parse_lists(stages, nesting);
    }
    if (starts_with(text, "HNSW")) {
        return parse_hnsw(text);
    }
    if (starts_with(text, "NSG")) {
        return parse_nsg(text);
    }
    if (count > 1 && (stages[0] == "MinMax" || stages[0] == "MinMaxFP16")) {
        return stock(concat(stages[0], ",Flat"), {parse(join(stages, 1, count), nesting)});
    }
    return parse_codes(text, Plan::Kind::Flat);
}

}  // namespace

bool names_rbe(const std::string& description) {
    return mentions_rbe(description);
}

Plan parse_factory_string(const std::string& description) {
    require(description.size() <= kMaxLength, "a factory string has at most ", kMaxLength,
            " characters");
    try {
        return parse(description, 0);
    } catch (const Error& error) {
        fail("could not parse index string \"", description, "\": ", error.what());
    }
}

}  // namespace faiss_bebr
