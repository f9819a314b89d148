cmake_minimum_required(VERSION 3.18)
project(faiss_bebr VERSION 0.1.0 LANGUAGES CXX)

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
    set(top_level ON)
else()
    set(top_level OFF)
endif()

option(FAISS_BEBR_BUILD_LIBRARY "Build the C++ library, which needs FAISS and OpenBLAS" ON)
option(FAISS_BEBR_BUILD_PYTHON "Build the Python module, which needs pybind11" OFF)
option(FAISS_BEBR_BUILD_TESTS "Build the C++ tests, which need GoogleTest" OFF)
option(FAISS_BEBR_WERROR "Treat compiler warnings as errors" OFF)

if(top_level)
    if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
        set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
    endif()
    # Only the kernels gain from -O3, and they ask for it themselves.
    string(REPLACE "-O3" "-O2" CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")
    set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
endif()

set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

# Fused multiply-adds would make codes and scores depend on the compiler and the instruction set.
add_compile_options(-ffp-contract=off -fno-math-errno -fno-semantic-interposition -Wall -Wextra)
if(FAISS_BEBR_WERROR)
    add_compile_options(-Werror)
endif()

find_package(Threads REQUIRED)
include(cmake/core.cmake)

if(FAISS_BEBR_BUILD_LIBRARY)
    include(cmake/library.cmake)
endif()
if(FAISS_BEBR_BUILD_PYTHON)
    include(cmake/python.cmake)
endif()
if(FAISS_BEBR_BUILD_TESTS)
    if(NOT FAISS_BEBR_BUILD_LIBRARY)
        message(FATAL_ERROR "FAISS_BEBR_BUILD_TESTS needs FAISS_BEBR_BUILD_LIBRARY")
    endif()
    enable_testing()
    add_subdirectory(tests)
endif()
