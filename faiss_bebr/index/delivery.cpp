#include "faiss_bebr/index/delivery.h"

#include <algorithm>
#include <functional>

#include "faiss_bebr/index/encoding.h"
#include "faiss_bebr/index/query_batch.h"

namespace faiss_bebr {

SearchGoal raw_goal(const ResultHandler& results, const Coding& coding, ScoreMap& map) {
    SearchGoal goal = results.raw_goal(map);
    if (coding.further && results.sifts_by_mapped_scores()) {
        goal.min_score = std::min(goal.min_score, map.raw_near_copy());
    }
    return goal;
}

void deliver(ResultHandler& results, size_t q, const Scratch<Scored>& found, ScoreMap& map,
             const Coding& coding, CodecQueries query, const CodeStore* stores) {
    if (!coding.further || found.empty() ||
        (query.count == 1 && found[0].score < map.raw_near_copy())) {
        return results.deliver(q, found, map);
    }
    const uint32_t list = found[0].list;
    const CentreNumber number = stores[list].centre(found[0].row);
    const FloatQuery& own = query[coding.further->codec_of(number)];
    const Metric metric = coding.spec.metric;
    Scratch<float> centre(own.codec->d());
    (*own.centres)(list, number, centre.data());
    const auto score_if_stored = [&](const float* x) {
        Scratch<uint8_t> code(coding.loose_size());
        store_unaligned(&code[coding.number_offset()], number);
        RowError error{};
        encode_with(coding, *own.codec, 1, x, centre.data(), {code.data(), code.size(), true},
                    &error);
        return CodeScorer(own).score(
            code.data(), exact_score(metric, own.x, centre.data(), centre.size()), list);
    };
    ScoreMap of_best(*own.codec, metric, coding.options,
                     {own.x, own.weights, weight_factor(*own.codec, metric), centre.data()},
                     std::cref(score_if_stored));
    results.deliver(q, found,
                    query.count == 1 || found[0].score >= of_best.raw_near_copy() ? of_best : map);
}

}  // namespace faiss_bebr
