#include "faiss_bebr/index/further_centres.h"

#include <cmath>
#include <map>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/codec/fit.h"
#include "faiss_bebr/index/code_set.h"
#include "tests/index/growth.h"
#include "tests/index/support.h"

namespace faiss_bebr::testing {
namespace {

using Point = std::vector<float>;
using Points = std::map<CentreNumber, Point>;

Point point_near(const Point& origin, float deviation, Random& random) {
    Point point = origin;
    for (float& value : point) {
        value += deviation * random.normal();
    }
    return point;
}

double square_between(const Point& a, const Point& b) {
    double sum = 0;
    for (size_t i = 0; i < a.size(); ++i) {
        sum += std::pow(double{a[i]} - b[i], 2);
    }
    return sum;
}

CentreNumber nearest_of(const Points& points, const Point& query) {
    CentreNumber nearest = 0;
    double least = HUGE_VAL;
    for (const auto& [number, point] : points) {
        if (const double square = square_between(point, query); square < least) {
            least = square;
            nearest = number;
        }
    }
    return nearest;
}

/// Compares a table with the points that it should hold.
void expect_table(const CentreTable& table, const Point& origin, const Points& points,
                  const std::vector<Point>& queries) {
    const size_t d = table.d();
    for (CentreNumber number = 0; number <= table.size(); ++number) {
        Point held(d);
        table.write(number, held.data());
        ASSERT_EQ(held, points.count(number) > 0 ? points.at(number) : origin) << number;
    }
    Point x;
    for (const Point& query : queries) {
        x.insert(x.end(), query.begin(), query.end());
    }
    constexpr float kUntouched = 12345;
    const size_t stride = table.size() + 1;
    for (const Metric metric : {Metric::L2, Metric::InnerProduct}) {
        std::vector<float> scores(queries.size() * stride, kUntouched);
        std::vector<CentreNumber> nearest(queries.size());
        table.write_scores(metric, queries.size(), x.data(), scores.data(), stride, nearest.data());
        for (size_t q = 0; q < queries.size(); ++q) {
            const float* const query = queries[q].data();
            for (const auto& [number, point] : points) {
                const double square = square_between(point, queries[q]);
                const double lengths = std::sqrt(precise_dot(query, query, d) *
                                                 precise_dot(point.data(), point.data(), d));
                const bool is_l2 = metric == Metric::L2;
                ASSERT_NEAR(scores[q * stride + number],
                            is_l2 ? -square : precise_dot(query, point.data(), d),
                            0x1p-12 * (is_l2 ? square : lengths))
                    << "query " << q << ", centre " << number;
            }
            ASSERT_EQ(scores[q * stride + table.size()], kUntouched);
            ASSERT_EQ(nearest[q], nearest_of(points, queries[q]));
        }
    }
}

TEST(CentreTable, ScoresAsFloatsDoWhilePointsComeAndGo) {
    for (const size_t d : {7, 8, 17, 100}) {
        SCOPED_TRACE(d);
        Random random(d);
        const Point origin = point_near(Point(d), 2, random);
        CentreTable table(origin);
        table.append();
        Points points;
        for (int step = 0; step < 120; ++step) {
            if (step % 2 == 0) {
                table.append();
            }
            const auto number = static_cast<CentreNumber>(1 + random.below(table.size() - 1));
            if (points.erase(number) > 0) {
                table.erase(number);
            } else {
                const bool in_floats = random.below(2) == 0;
                const Point wanted = point_near(origin, 1, random);
                const CentrePoint point = table.rounded(wanted.data(), in_floats ? 0 : HUGE_VALF);
                ASSERT_EQ(point.floats, in_floats ? wanted : Point());
                table.set(number, point, 1);
                table.write(point, points.try_emplace(number, d).first->second.data());
                // Sixteen even levels leave about a hundredth of a normal value's variance.
                ASSERT_LT(square_between(points[number], wanted),
                          0.02 * square_between(origin, wanted));
                ASSERT_EQ(table.get(number).nibbles, point.nibbles);
                ASSERT_EQ(table.get(number).floats, point.floats);
            }
            std::vector<Point> queries = {point_near(origin, 1, random)};
            if (!points.empty()) {
                queries.push_back(point_near(points.begin()->second, 1e-3F, random));
                queries.push_back(points.rbegin()->second);
            }
            ASSERT_NO_FATAL_FAILURE(expect_table(table, origin, points, queries)) << step;
        }
    }
}

TEST(CentreTable, RefusesPointsThatDoNotFit) {
    CentreTable table(Point(9));
    table.append();
    const std::vector<uint8_t> nibbles(CentreTable::nibble_bytes(9));
    for (const CentrePoint& point :
         std::vector<CentrePoint>{{},
                                  {1, {1, 2, 3, 4}},
                                  {-1, nibbles},
                                  {NAN, nibbles},
                                  {1e30F, nibbles},
                                  {0, {}, Point(8)},
                                  {0, {}, Point(9, HUGE_VALF)},
                                  {0, {}, {0, 0, NAN, 0, 0, 0, 0, 0, 0}}}) {
        EXPECT_THROW(table.set(0, point, 1), Error);
    }
    EXPECT_EQ(table.count_in_floats(), 0);
}

std::shared_ptr<const Codec> codec_for(size_t source) {
    return std::make_shared<const Codec>(
        fit_codec({kGrowthD, 32, 2, Metric::L2}, source_rows(100, source), {}));
}

/// Three codecs, with ten centres each. Centre n belongs to codec n % 3.
class ThreeCodecs : public ::testing::Test {
protected:
    ThreeCodecs() {
        further_.add_codec(codec_for(1));
        further_.add_codec(codec_for(2));
        for (CentreNumber number = 1; number <= 30; ++number) {
            EXPECT_EQ(add(number % 3), number);
        }
    }

    CentreNumber add(size_t codec) {
        Point point = point_near(Point(kGrowthD), 1, random_);
        const CentreNumber number = further_.add(
            further_.rounded(codec, point.data(), random_.below(2) == 0 ? 0 : HUGE_VALF));
        further_.write(number, point.data());
        open_[codec][number] = point;
        return number;
    }

    void expect_nearest_open_centres() {
        const Matrix rows = random_normal(50, kGrowthD, random_);
        std::vector<CentreNumber> numbers(rows.rows * open_.size());
        further_.find_nearest(rows.rows, rows.row(0), numbers.data());
        for (size_t i = 0; i < numbers.size(); ++i) {
            const float* const row = rows.row(i / open_.size());
            ASSERT_EQ(numbers[i], nearest_of(open_[i % open_.size()], {row, row + kGrowthD})) << i;
        }
    }

    Random random_{1};
    FurtherCentres further_{*codec_for(0)};
    std::vector<Points> open_{3};  ///< by codec
};

TEST_F(ThreeCodecs, ARetiredCentreKeepsItsRowsAndGetsNoMore) {
    expect_nearest_open_centres();
    std::vector<size_t> rows(further_.end(), 100);
    further_.keep_used(rows);
    // All of the last codec's centres lose most of their rows, and one of the first codec's.
    for (const auto& [number, point] : std::exchange(open_[2], {})) {
        rows[number] = 10;
    }
    rows[3] = 49;
    open_[0].erase(3);
    further_.retire(rows, 0);
    EXPECT_EQ(further_.count(), 30);
    EXPECT_EQ(further_.codec_of(2), 2);
    expect_nearest_open_centres();
}

TEST_F(ThreeCodecs, UnusedNumbersAreGivenAgainAndAnUnusedCodecGoes) {
    const std::shared_ptr<const Codec> last = further_.codecs()[1];
    std::vector<size_t> rows(further_.end(), 1);
    for (const auto& [number, point] : open_[1]) {
        rows[number] = 0;
    }
    open_.erase(open_.begin() + 1);
    further_.keep_used(rows);
    EXPECT_EQ(further_.count(), 20);
    EXPECT_EQ(further_.codecs(), std::vector{last});
    expect_nearest_open_centres();

    for (CentreNumber number = 1; number <= 31; number += 3) {
        EXPECT_FALSE(further_.holds(number));
        EXPECT_EQ(add(number % 2), number);
    }
    expect_nearest_open_centres();
    for (size_t codec = 0; codec < open_.size(); ++codec) {
        for (CentreNumber number = 1; number < further_.end(); ++number) {
            EXPECT_EQ(further_.mask_of(codec)[number] == 0, open_[codec].count(number) > 0);
        }
    }
}

TEST_P(BothMetrics, AFlatIndexOutgrowsCentreNumbersOfTwoBytes) {
    const Matrix rows = topic_rows(300, 1);
    const auto index = built("RBE64p4", GetParam(), rows);
    const auto reconstructions = [&] {
        Matrix all(index->ntotal, kGrowthD);
        index->reconstruct_n(0, index->ntotal, all.row(0));
        return all.values;
    };
    std::vector<float> expected = reconstructions();

    // All numbers of two bytes are taken, by points that are too far away to get any rows.
    auto further = std::make_shared<FurtherCentres>(*state_of(*index).binarizer.codec);
    Point far(kGrowthD, -50);
    for (const FurtherCentre centre = further->rounded(0, far.data(), HUGE_VALF);
         further->end() < UINT16_MAX;) {
        further->add(centre);
    }
    CodeSet codes = impl_of(*index)->code_set();
    codes.coding.further = further;
    index->reset();
    const auto empty = std::unique_ptr<faiss::Index>(faiss_bebr::clone_index(index.get()));
    impl_of(*index)->adopt(std::move(codes));
    ASSERT_EQ(state_of(*index).stores[0].layout().number_bytes, 2);

    // Two shards bring a centre each, and those get the numbers 65,535 and 65,536.
    for (const float offset : {30.0F, 60.0F}) {
        const std::unique_ptr<faiss::Index> shard(faiss_bebr::clone_index(empty.get()));
        add_rows(*shard, normal_rows(350, kGrowthD, 0, 2, offset));
        ASSERT_EQ(further_centres(*shard), 1);
        expected.resize(expected.size() + shard->ntotal * kGrowthD);
        shard->reconstruct_n(0, shard->ntotal, &expected[index->ntotal * kGrowthD]);
        index->merge_from(*shard, 0);
    }
    const CodeStore store = state_of(*index).stores[0];
    ASSERT_EQ(store.layout().number_bytes, 4);
    EXPECT_EQ(store.centre(999), 65536);
    EXPECT_EQ(reconstructions(), expected);

    faiss::VectorIOReader file;
    file.data = file_of(*index);
    const std::unique_ptr<faiss::Index> read(faiss_bebr::read_index(&file));
    for (const float offset : {0.0F, 30.0F, 60.0F}) {
        const Matrix queries = normal_rows(10, kGrowthD, 0, 3, offset);
        const Found found(*read, queries, 10);
        EXPECT_EQ(found.distances, Found(*index, queries, 10).distances);
        EXPECT_GE(found.recall(best_possible(*index, queries, 10)), 0.98);
    }
}

}  // namespace
}  // namespace faiss_bebr::testing
