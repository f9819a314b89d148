#include "training/checkpoint.h"

#include <filesystem>

#include "faiss_bebr/base/checksum.h"
#include "faiss_bebr/base/error.h"
#include "faiss_bebr/format/atomic_save.h"

namespace faiss_bebr::training {
namespace {

constexpr uint64_t kCheckpointMagic = 0x54504b4345425200;  // "\0RBECKPT"
constexpr uint32_t kVersion = 3;

struct Header {
    uint64_t magic = kCheckpointMagic;
    uint32_t version = kVersion;
    uint32_t checksum = 0;  ///< of the state
    uint64_t run = 0;
    uint64_t size = 0;
};

}  // namespace

void write_checkpoint(const std::string& path, uint64_t run, const std::vector<uint8_t>& state) {
    Header header;
    header.checksum = crc32c(state.data(), state.size());
    header.run = run;
    header.size = state.size();
    save_atomically(path, [&](const Sink& sink) {
        sink(&header, sizeof header);
        sink(state.data(), state.size());
    });
}

std::optional<std::vector<uint8_t>> read_checkpoint(const std::string& path, uint64_t run) {
    std::error_code unreadable;
    if (!std::filesystem::exists(path, unreadable) ||
        std::filesystem::file_size(path, unreadable) == 0) {
        return std::nullopt;
    }
    constexpr const char* kWayOut = "; remove it or name another file";
    const uintmax_t size = std::filesystem::file_size(path, unreadable);
    require(!unreadable && size >= sizeof(Header), path, " is not a checkpoint", kWayOut);
    Input input = Input::file(path);
    Header header;
    input.read(&header, sizeof header);
    require(header.magic == kCheckpointMagic, path, " is not a checkpoint", kWayOut);
    require(header.version == kVersion, path, " is a checkpoint of another release", kWayOut);
    require(header.run == run, path, " is the checkpoint of a run with other data or options",
            kWayOut);
    std::vector<uint8_t> state(size - sizeof header);
    input.read(state.data(), state.size());
    require(header.size == state.size() && header.checksum == crc32c(state.data(), state.size()),
            "the checkpoint ", path, " is damaged", kWayOut);
    return state;
}

}  // namespace faiss_bebr::training
