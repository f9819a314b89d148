#include "faiss_bebr/scan/code_store.h"

#include <gtest/gtest.h>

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

    void thin_out(Random& random) {
        std::vector<bool> dropped(ids.size());
        size_t kept = 0;
        for (size_t i = 0, from = random.below(ids.size() + 1); i < ids.size(); ++i) {
            dropped[i] = i >= from && random.below(5) == 0;
            if (!dropped[i]) {
                std::memmove(&codes[kept * width()], &codes[i * width()], width());
                ids[kept++] = ids[i];
            }
        }
        store = store.without(dropped);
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
        }
        ASSERT_TRUE(held == codes);
    }
};

TEST(CodeStore, RandomChangesMatchPlainRowsAndLeaveCopiesAlone) {
    Random random(1);
    for (uint32_t trial = 0; trial < 8; ++trial) {
        Mirrored now{CodeStore({5, trial % 4 * 5 / 3, trial % 2 == 1, trial >= 4})};
        for (int step = 0; step < 40; ++step) {
            const Mirrored before = step % 2 == 0 ? now : Mirrored{};
            const size_t size = now.ids.size();
            switch (random.below(8)) {
                case 0:
                    now.append(random.below(CodeStore::kSegmentRows), random);
                    break;
                case 1:
                    now.truncate(size - random.below(std::min<size_t>(size, 200) + 1));
                    break;
                case 2:
                    now.thin_out(random);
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
