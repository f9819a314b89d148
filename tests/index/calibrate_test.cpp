#include "faiss_bebr/index/calibrate.h"

#include <faiss/impl/IDSelector.h>

#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/scan/head.h"
#include "tests/index/support.h"

namespace faiss_bebr::testing {
namespace {

/// Rows around 32 centres, so that lists have centres of their own.
Matrix clustered_rows(size_t n, uint64_t seed) {
    const Matrix centres = normal_rows(32, 96, 0.4F, 7);
    Matrix rows = normal_rows(n, 96, 0.4F, seed);
    for (size_t i = 0; i < rows.values.size(); ++i) {
        rows.values[i] += centres.values[i % centres.values.size()];
    }
    return rows;
}

TEST_P(BothMetrics, ACalibratedHeadSkipsTailsAndLosesLittleInLists) {
    // Training calibrates from 4,096 rows on, and a scan of fewer codes ignores the result.
    const auto index = built("IVF32,RBE576", GetParam(), clustered_rows(12000, 1));
    impl_of(*index)->visit([](const IndexState& state) {
        const CodecModel& model = state.binarizer.codec->model();
        EXPECT_GT(model.tail_sigmas, 0);
        EXPECT_EQ(state.stores[0].layout().head_bytes, model.head_bytes);
        EXPECT_LT(model.head_bytes, state.stores[0].layout().sign_bytes);
    });
    const std::unique_ptr<faiss::Index> whole(faiss_bebr::clone_index(index.get()));
    OptionChanges changes;
    changes.two_stage = false;
    configure(whole.get(), changes);

    const Matrix queries = clustered_rows(500, 2);
    for (const size_t nprobe : {4, 32}) {
        dynamic_cast<faiss::IndexIVF&>(*index).nprobe = nprobe;
        dynamic_cast<faiss::IndexIVF&>(*whole).nprobe = nprobe;
        const double recall = Found(*index, queries, 10).recall(Found(*whole, queries, 10));
        EXPECT_GE(recall, 0.994) << nprobe;
        // Without any loss the scan has allowed far more deviations than training chose.
        EXPECT_LT(recall, 1) << nprobe;
    }
}

TEST(CalibrationMark, IsTheLastDoublingThatAChangeReaches) {
    EXPECT_EQ(calibration_mark(0, 8191), 0U);
    EXPECT_EQ(calibration_mark(8191, 8192), 8192U);
    EXPECT_EQ(calibration_mark(8192, 16383), 0U);
    EXPECT_EQ(calibration_mark(100, 70000), 65536U);
    EXPECT_EQ(calibration_mark(70000, 9000), 0U);
}

/// What a flat index scans by.
struct Scan {
    std::shared_ptr<const Codec> codec;
    uint32_t head_bytes = 0;

    explicit Scan(const faiss::Index& index) {
        impl_of(index)->visit([this](const IndexState& state) {
            codec = state.binarizer.codec;
            head_bytes = state.stores[0].layout().head_bytes;
        });
    }
};

std::unique_ptr<faiss::Index> trained_on(size_t n, faiss::MetricType metric, const Matrix& rows) {
    std::unique_ptr<faiss::Index> index(faiss_bebr::index_factory(96, "RBE576", metric));
    index->train(idx_t(n), rows.row(0));
    return index;
}

TEST_P(BothMetrics, AFlatIndexCalibratesOnceItHasOutgrownASmallSample) {
    const Matrix rows = clustered_rows(17000, 1);
    const auto index = trained_on(2000, GetParam(), rows);
    const Scan start(*index);
    index->add(17000, rows.row(0));
    const Scan grown(*index);
    EXPECT_EQ(grown.codec->fingerprint(), start.codec->fingerprint());
    EXPECT_EQ(grown.head_bytes, grown.codec->model().head_bytes);
    // The rule that needs no data takes too short a head here, so that most tails are read.
    EXPECT_GT(grown.head_bytes, start.head_bytes);
    EXPECT_LT(grown.head_bytes, 576U / 8);
    const Matrix queries = clustered_rows(500, 2);
    EXPECT_GE(Found(*index, queries, 10).recall(best_possible(*index, queries, 10)), 0.99);
}

TEST_P(BothMetrics, ACalibrationByCodesIsTheSameHoweverTheRowsArrive) {
    const Matrix rows = clustered_rows(9000, 1);
    const auto whole = trained_on(2000, GetParam(), rows);
    const std::unique_ptr<faiss::Index> streamed(faiss_bebr::clone_index(whole.get()));
    const std::unique_ptr<faiss::Index> merged(faiss_bebr::clone_index(whole.get()));
    const std::unique_ptr<faiss::Index> part(faiss_bebr::clone_index(whole.get()));
    whole->add(9000, rows.row(0));
    for (size_t first = 0; first < 9000; first += 1000) {
        streamed->add(1000, rows.row(first));
        part->add(1000, rows.row(first));
        merged->merge_from(*part);
    }
    const Matrix queries = clustered_rows(200, 2);
    const Found expected(*whole, queries, 10);
    for (const faiss::Index* index : {streamed.get(), merged.get()}) {
        EXPECT_EQ(Scan(*index).codec->model().head_bytes, Scan(*whole).head_bytes);
        EXPECT_EQ(Found(*index, queries, 10).labels, expected.labels);
    }
    // Its codes still merge with those of an index that has another head.
    part->merge_from(*whole);
    EXPECT_EQ(Found(*part, queries, 10).labels, expected.labels);
}

TEST_P(BothMetrics, AWindowThatSlidesAcrossAMarkCalibratesOnce) {
    const Matrix rows = clustered_rows(9000, 1);
    const auto index = trained_on(2000, GetParam(), rows);
    index->add(8500, rows.row(0));
    const Scan grown(*index);
    EXPECT_GT(grown.codec->model().head_bytes, 0U);
    index->remove_ids(faiss::IDSelectorRange(0, 500));
    index->add(500, rows.row(8500));
    EXPECT_EQ(Scan(*index).codec, grown.codec);
}

TEST_P(BothMetrics, CodesCalibrateAboutAsTrainDoesAndLeaveItsCalibrationAlone) {
    const Matrix rows = clustered_rows(9000, 1);
    const auto index = trained_on(9000, GetParam(), rows);
    const Scan trained(*index);
    index->add(9000, rows.row(0));
    EXPECT_EQ(Scan(*index).codec, trained.codec);

    const size_t size = index->sa_code_size();
    std::vector<uint8_t> codes(9000 * size);
    index->sa_encode(9000, rows.row(0), codes.data());
    CodecModel model = trained.codec->model();
    model.head_bytes = kLeastHeadBytes;
    model.tail_sigmas = kSafeSigmas;
    const auto codec =
        calibrated_by_codes(static_cast<Metric>(GetParam()), std::make_shared<const Codec>(model),
                            {codes.data(), 9000, size}, rows_in_flat_scan(9000));
    EXPECT_NEAR(codec->model().head_bytes, trained.head_bytes, kHeadStep);
    EXPECT_NEAR(codec->model().tail_sigmas, trained.codec->model().tail_sigmas, 0.3);
}

}  // namespace
}  // namespace faiss_bebr::testing
