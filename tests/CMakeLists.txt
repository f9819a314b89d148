# One program a folder: tests/scan/*_test.cpp becomes scan_tests.

find_package(GTest REQUIRED)
include(GoogleTest)

file(GLOB_RECURSE test_sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *_test.cpp)
foreach(source IN LISTS test_sources)
    string(REGEX MATCH "^[^/.]+" folder ${source})
    if(NOT TARGET ${folder}_tests)
        add_executable(${folder}_tests)
        target_link_libraries(${folder}_tests PRIVATE faiss_bebr GTest::gtest_main)
        gtest_discover_tests(${folder}_tests DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60)
    endif()
    target_sources(${folder}_tests PRIVATE ${source})
endforeach()
