# Without libFuzzer the targets are only compiled, which keeps them in step with the library.

foreach(name file_fuzzer factory_fuzzer)
    if(FAISS_BEBR_BUILD_FUZZERS)
        add_executable(${name} ${name}.cpp)
        target_link_options(${name} PRIVATE -fsanitize=fuzzer)
    else()
        add_library(${name} OBJECT ${name}.cpp)
    endif()
    target_link_libraries(${name} PRIVATE faiss_bebr)
endforeach()
