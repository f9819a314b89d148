# The C++ library, faiss_bebr::faiss_bebr: the core and the subclasses of FAISS's indexes.

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

# FAISS's package names OpenMP's target without looking for it.
find_package(OpenMP REQUIRED COMPONENTS CXX)
find_package(faiss CONFIG QUIET)
if(NOT faiss_FOUND)
    message(FATAL_ERROR "FAISS was not found. Install it (apt-get install libfaiss-dev), or point "
                        "CMAKE_PREFIX_PATH at it. The Python package does not need it: pip install .")
endif()
if(NOT DEFINED BLA_VENDOR)
    set(BLA_VENDOR OpenBLAS)
endif()
find_package(LAPACK QUIET)
if(NOT LAPACK_FOUND)
    message(FATAL_ERROR "${BLA_VENDOR} was not found. Install OpenBLAS (apt-get install "
                        "libopenblas-dev), or name another BLAS and LAPACK in BLA_VENDOR.")
endif()

file(GLOB adapter_sources CONFIGURE_DEPENDS
     ${PROJECT_SOURCE_DIR}/faiss_bebr/*.cpp ${PROJECT_SOURCE_DIR}/faiss_bebr/adapter/*.cpp)
add_library(faiss_bebr ${adapter_sources} ${PROJECT_SOURCE_DIR}/training/training.cpp
            $<TARGET_OBJECTS:faiss_bebr_core>)
add_library(faiss_bebr::faiss_bebr ALIAS faiss_bebr)
target_include_directories(faiss_bebr PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>
                                             $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(faiss_bebr PUBLIC faiss OpenMP::OpenMP_CXX Threads::Threads
                                 PRIVATE LAPACK::LAPACK)
if(faiss_VERSION VERSION_GREATER_EQUAL 1.14)
    target_compile_features(faiss_bebr PUBLIC cxx_std_20)
else()
    target_compile_features(faiss_bebr PUBLIC cxx_std_17)
endif()

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/faiss_bebr)
install(TARGETS faiss_bebr EXPORT faiss_bebr-targets)
# The headers beside faiss_bebr.h, and the few that those include. tests/layout checks the list.
file(GLOB public_headers CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}/faiss_bebr
     ${PROJECT_SOURCE_DIR}/faiss_bebr/*.h)
set(supporting_headers adapter/forwarding.h adapter/version.h codec/binarizer.h codec/spec.h
                       simd/level.h tree/option_changes.h)
foreach(header IN LISTS public_headers supporting_headers)
    get_filename_component(folder faiss_bebr/${header} DIRECTORY)
    install(FILES ${PROJECT_SOURCE_DIR}/faiss_bebr/${header}
            DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/${folder})
endforeach()
install(EXPORT faiss_bebr-targets NAMESPACE faiss_bebr:: DESTINATION ${package_dir})
configure_package_config_file(${CMAKE_CURRENT_LIST_DIR}/faiss_bebr-config.cmake.in
                              ${PROJECT_BINARY_DIR}/faiss_bebr-config.cmake
                              INSTALL_DESTINATION ${package_dir})
# A program that asks for an earlier 0.x must find this one.
write_basic_package_version_file(${PROJECT_BINARY_DIR}/faiss_bebr-config-version.cmake
                                 COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/faiss_bebr-config.cmake
              ${PROJECT_BINARY_DIR}/faiss_bebr-config-version.cmake
        DESTINATION ${package_dir})
