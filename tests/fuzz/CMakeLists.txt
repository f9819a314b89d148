# Without libFuzzer the targets are only compiled, which keeps them in step with the library.

# @param runs  the inputs of its short run among the tests
function(add_fuzzer name runs)
    if(NOT FAISS_BEBR_BUILD_FUZZERS)
        add_library(${name} OBJECT ${name}.cpp)
    else()
        add_executable(${name} ${name}.cpp)
        target_compile_options(${name} PRIVATE -fsanitize=fuzzer)
        target_link_options(${name} PRIVATE -fsanitize=fuzzer)
        # From a fixed seed and an empty corpus, so that a failure is likely to repeat.
        set(corpus ${CMAKE_CURRENT_BINARY_DIR}/${name}-corpus)
        add_test(NAME Fuzz.${name}.EmptyCorpus COMMAND ${CMAKE_COMMAND} -E rm -rf ${corpus})
        add_test(NAME Fuzz.${name} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run.sh $<TARGET_FILE:${name}>
                                           ${corpus} -seed=1 -runs=${runs} -reload=0)
        set_tests_properties(Fuzz.${name}.EmptyCorpus PROPERTIES FIXTURES_SETUP ${name})
        set_tests_properties(Fuzz.${name} PROPERTIES FIXTURES_REQUIRED ${name})
    endif()
    target_link_libraries(${name} PRIVATE faiss_bebr)
endfunction()

add_fuzzer(file_fuzzer 5000)
add_fuzzer(factory_fuzzer 50000)

add_executable(file_seeds file_seeds.cpp)
target_link_libraries(file_seeds PRIVATE faiss_bebr)
add_dependencies(file_fuzzer file_seeds)
