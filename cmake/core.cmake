# Everything that knows nothing of FAISS. It calls runtime(), which each adapter defines.

set(core_sources)
foreach(folder base simd codec scan index format tree)
    file(GLOB_RECURSE found CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/faiss_bebr/${folder}/*.cpp)
    list(APPEND core_sources ${found})
endforeach()
file(GLOB found CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/faiss_bebr/towers/*.cpp
     ${PROJECT_SOURCE_DIR}/training/*.cpp)
# It takes FAISS's types, so it belongs to the C++ library.
list(REMOVE_ITEM found ${PROJECT_SOURCE_DIR}/training/training.cpp)
list(APPEND core_sources ${found})
# Element-wise loops are not vectorized at -O2. With sanitizers they are not at any level.
if(FAISS_BEBR_SANITIZE)
    set(vectorized -O1)
else()
    set(vectorized -O3)
endif()
set_source_files_properties(${found} PROPERTIES COMPILE_OPTIONS "${vectorized};-fno-trapping-math")

set_source_files_properties(${PROJECT_SOURCE_DIR}/faiss_bebr/scan/hit_queue.cpp
                            ${PROJECT_SOURCE_DIR}/faiss_bebr/scan/prepared_query.cpp
                            ${PROJECT_SOURCE_DIR}/faiss_bebr/scan/rounded_weights.cpp
                            ${PROJECT_SOURCE_DIR}/faiss_bebr/index/ivf/rounded_centroids.cpp
                            ${PROJECT_SOURCE_DIR}/faiss_bebr/codec/projection.cpp
                            ${PROJECT_SOURCE_DIR}/faiss_bebr/index/hnsw/hnsw_impl.cpp
                            ${PROJECT_SOURCE_DIR}/faiss_bebr/index/hnsw/renumber.cpp
                            ${PROJECT_SOURCE_DIR}/faiss_bebr/index/ivf/list_bases.cpp
                            PROPERTIES COMPILE_OPTIONS ${vectorized})

# Only the kernel files get instruction-set flags, so one binary runs on every CPU.
function(kernel_flags name)
    if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
        # Otherwise GCC puts off the additions of an unrolled loop, and spills what they add.
        list(APPEND ARGN -fno-tree-ter -fno-tree-reassoc)
    endif()
    set_source_files_properties(${PROJECT_SOURCE_DIR}/faiss_bebr/simd/kernels_${name}.cpp
                                PROPERTIES COMPILE_OPTIONS "${vectorized};${ARGN}")
endfunction()

kernel_flags(scalar)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
    set(avx2 -mavx2 -mfma -mf16c -mbmi -mbmi2 -mpopcnt)
    set(avx512 ${avx2} -mavx512f -mavx512bw -mavx512dq -mavx512vl)
    kernel_flags(avx2 ${avx2})
    kernel_flags(avx512 ${avx512})
    kernel_flags(avx512vbmi ${avx512} -mavx512vbmi -mavx512vnni)
else()
    list(FILTER core_sources EXCLUDE REGEX "/kernels_avx[^/]*\\.cpp$")
endif()
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
    kernel_flags(neon)
else()
    list(FILTER core_sources EXCLUDE REGEX "/kernels_neon\\.cpp$")
endif()

if(FAISS_BEBR_BUILD_FUZZERS)
    # Coverage of arithmetic guides no fuzzer, and would make the tests of this tree far slower.
    set(guiding ${core_sources})
    list(FILTER guiding EXCLUDE REGEX "/(simd|training)/[^/]*$|/codec/(fit|encode|lattice|sign_)[^/]*$")
    list(FILTER guiding EXCLUDE REGEX "/(checksum|half|random|calibrate|row_scorer)\\.cpp$")
    set_property(SOURCE ${guiding} APPEND PROPERTY COMPILE_OPTIONS -fsanitize=fuzzer-no-link)
endif()

add_library(faiss_bebr_core OBJECT ${core_sources})
target_compile_features(faiss_bebr_core PUBLIC cxx_std_17)
target_include_directories(faiss_bebr_core PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(faiss_bebr_core PUBLIC Threads::Threads)
