find_package(benchmark REQUIRED)

foreach(program kernels_benchmark paper_benchmark)
    add_executable(${program} ${program}.cpp)
    target_link_libraries(${program} PRIVATE faiss_bebr benchmark::benchmark)
endforeach()

# The bitwise baseline deserves unrolled loops and the popcount instruction.
target_compile_options(paper_benchmark PRIVATE -O3)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
    target_compile_options(paper_benchmark PRIVATE -mpopcnt)
endif()
