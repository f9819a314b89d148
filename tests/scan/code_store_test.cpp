#include "faiss_bebr/scan/code_store.h"

#include <gtest/gtest.h>

#include <numeric>

#include "faiss_bebr/base/pages.h"
#include "faiss_bebr/base/random.h"

namespace faiss_bebr {
namespace {

/// A store beside the plain rows that it should hold.
struct Mirrored {
    CodeStore store;
    std::vector<uint8_t> codes{};
    std::vector<idx_t> ids{};

    size_t width() const { return store.layout().code_size(); }

    void append(size_t n, Random& random) {
        const size_t first = ids.size();
        for (size_t i = 0; i < n * width(); ++i) {
            codes.push_back(random.next());
        }
        for (size_t i = 0; i < n; ++i) {
            ids.push_back(static_cast<idx_t>(random.next()));
        }
        store.append(n, codes.data() + first * width(), width(), ids.data() + first);
    }

    void truncate(size_t n) {
        store.truncate(n);
        codes.resize(n * width());
        ids.resize(n);
    }

    /// One row, a range, or rows at random from some point on.
    RowNumbers some_rows(Random& random) const {
        const size_t first = random.below(ids.size() + 1);
        const size_t kind = random.below(4);
        const size_t end = std::min(ids.size(), kind == 0   ? first + 1
                                                : kind == 1 ? first + random.below(300)
                                                            : ids.size());
        RowNumbers rows;
        for (size_t i = first; i < end; ++i) {
            if (kind < 2 || random.below(kind == 2 ? 2 : 30) == 0) {
                rows.push_back(i);
            }
        }
        return rows;
    }

    void copy_row(size_t from, size_t to) {
        std::memmove(&codes[to * width()], &codes[from * width()], width());
        ids[to] = ids[from];
    }

    void erase(const RowNumbers& rows) {
        size_t kept = 0;
        for (size_t i = 0; i < ids.size(); ++i) {
            if (!std::binary_search(rows.begin(), rows.end(), i)) {
                copy_row(i, kept++);
            }
        }
        store.erase(rows);
        ASSERT_EQ(store.size(), kept);
        truncate(kept);
    }

    /// By the loop of faiss::DirectMap::remove_ids.
    void erase_unordered(const RowNumbers& rows) {
        std::vector<bool> dropped(ids.size());
        for (const size_t i : rows) {
            dropped[i] = true;
        }
        size_t kept = ids.size();
        for (size_t i = 0; i < kept;) {
            if (dropped[i]) {
                copy_row(--kept, i);
                dropped[i] = dropped[kept];
            } else {
                ++i;
            }
        }
        store.erase_unordered(rows);
        store.release_spare_room();
        ASSERT_EQ(store.size(), kept);
        truncate(kept);
    }

    void write_and_adopt() {
        CodeStore adopted(store.layout());
        for (size_t index = 0; index < store.segment_count(); ++index) {
            const size_t n = store.segment(index).size;
            const auto image = allocate_bytes(store.layout().segment_bytes(n) + CodeStore::kSlack);
            size_t size = 0;
            store.write_segment(index, [&](const void* data, size_t count) {
                std::memcpy(image.get() + size, data, count);
                size += count;
            });
            ASSERT_EQ(size, store.layout().segment_bytes(n));
            adopted.adopt_segment({image.get(), size, image}, n);
        }
        store = adopted;
    }

    void check() const {
        ASSERT_EQ(store.size(), ids.size());
        std::vector<uint8_t> held(codes.size());
        for (size_t i = 0; i < ids.size(); ++i) {
            store.get(i, &held[i * width()]);
            ASSERT_EQ(store.id(i), store.layout().has_ids ? ids[i] : static_cast<idx_t>(i));
            CentreNumber number = 0;
            for (size_t byte = 1; byte <= store.layout().number_bytes; ++byte) {
                number = number << 8 | codes[(i + 1) * width() - byte];
            }
            ASSERT_EQ(store.centre(i), number);
        }
        ASSERT_TRUE(held == codes);
    }
};

TEST(CodeStore, RandomChangesMatchPlainRowsAndLeaveCopiesAlone) {
    Random random(1);
    for (uint32_t trial = 0; trial < 8; ++trial) {
        const auto number_bytes = static_cast<uint8_t>(trial % 3 * 2);
        Mirrored now{
            CodeStore({5, trial % 4 * 5 / 3, trial % 2 == 1, trial >= 4, true, number_bytes})};
        for (int step = 0; step < 60; ++step) {
            const Mirrored before = step % 2 == 0 ? now : Mirrored{};
            const size_t size = now.ids.size();
            switch (random.below(10)) {
                case 0:
                    now.append(random.below(CodeStore::kSegmentRows), random);
                    break;
                case 1:
                    now.truncate(size - random.below(std::min<size_t>(size, 200) + 1));
                    break;
                case 2:
                case 6:
                    now.erase(now.some_rows(random));
                    break;
                case 7:
                    now.erase_unordered(now.some_rows(random));
                    break;
                case 3: {
                    StoreLayout layout = now.store.layout();
                    layout.head_bytes = random.below(6);
                    layout.transposed = random.below(3) != 0;
                    now.store = now.store.rearranged(layout);
                    break;
                }
                case 4:
                    now.write_and_adopt();
                    break;
                case 5:
                    if (const size_t i = random.below(size + 1); i < size) {
                        now.codes[i * now.width() + random.below(now.width())] ^= 0x55;
                        now.store.set(i, &now.codes[i * now.width()], ++now.ids[i]);
                    }
                    break;
                default:
                    now.append(random.below(90), random);
            }
            now.check();
            before.check();
        }
    }
}

TEST(CodeStore, ErasesFromLongHeadsAtEveryEdgeOfABlockOrSegment) {
    constexpr size_t kSegment = CodeStore::kSegmentRows;
    Random random(1);
    for (const size_t size : {size_t{65}, size_t{200}, kSegment + 1, kSegment + 70}) {
        const auto number_bytes = static_cast<uint8_t>(size % 3 * 2);
        Mirrored full{CodeStore({80, 70, true, true, true, number_bytes})};
        full.append(size, random);
        for (const RowNumbers& rows :
             std::vector<RowNumbers>{{0}, {63}, {64}, {size - 1}, {1, 2, 62, 64}, {0, size - 1}}) {
            Mirrored shifted = full;
            shifted.erase(rows);
            shifted.check();
            Mirrored filled = full;
            filled.erase_unordered(rows);
            filled.check();
        }
        full.check();
    }
}

TEST(CodeStore, WidensTheNumbersOfCentresWithZeros) {
    Random random(1);
    for (const auto& [from, to] : {std::pair<uint8_t, uint8_t>{0, 2}, {0, 4}, {2, 4}}) {
        Mirrored narrow{CodeStore({5, 3, true, true, true, from})};
        narrow.append(131, random);
        Mirrored wide{narrow.store.rearranged({5, 2, true, true, true, to}), {}, narrow.ids};
        wide.codes.resize(wide.ids.size() * wide.width());
        for (size_t i = 0; i < wide.ids.size(); ++i) {
            std::copy_n(&narrow.codes[i * narrow.width()], narrow.width(),
                        &wide.codes[i * wide.width()]);
        }
        wide.check();
    }
}

TEST(CodeStore, GivesBackTheRoomOfErasedCodes) {
    Random random(1);
    Mirrored list{CodeStore({32, 16, false, true})};
    list.append(1000, random);
    const size_t before = list.store.memory_bytes();
    RowNumbers rows(900);
    std::iota(rows.begin(), rows.end(), 50);
    list.erase_unordered(rows);
    EXPECT_LT(list.store.memory_bytes(), before / 9);
}

TEST(CodeStore, HoldsEachByteOnceWithLittleRoomToSpare) {
    Random random(1);
    Mirrored grown{CodeStore({32, 16, false, false})};
    grown.append(29, random);
    EXPECT_EQ(grown.store.memory_bytes(), round_up(29 * 20, 8) + 29 * 16 + CodeStore::kSlack);
    for (int i = 0; i < 40000; ++i) {
        grown.append(1, random);
    }
    EXPECT_LT(grown.store.memory_bytes(), (grown.ids.size() + CodeStore::kSegmentRows / 8) * 36);
}

}  // namespace
}  // namespace faiss_bebr
