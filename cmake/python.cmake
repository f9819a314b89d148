# The Python module. It links neither FAISS, OpenMP nor BLAS: it finds the wheel's at import.

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
if(NOT pybind11_DIR)
    execute_process(COMMAND ${Python_EXECUTABLE} -m pybind11 --cmakedir
                    OUTPUT_VARIABLE pybind11_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endif()
find_package(pybind11 CONFIG REQUIRED)

file(GLOB_RECURSE binding_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/python/bindings/*.cpp)
pybind11_add_module(faiss_bebr_python MODULE NO_EXTRAS ${binding_sources})
target_link_libraries(faiss_bebr_python PRIVATE faiss_bebr_core ${CMAKE_DL_LIBS})
target_compile_definitions(faiss_bebr_python PRIVATE FAISS_BEBR_VERSION="${PROJECT_VERSION}")
# Exporting nothing else keeps the core apart from a C++ copy of the library in the same process.
target_link_options(faiss_bebr_python PRIVATE
                    "LINKER:--version-script=${CMAKE_CURRENT_LIST_DIR}/python-exports.map")

set(python_package ${PROJECT_BINARY_DIR}/python/faiss_bebr)
set_target_properties(faiss_bebr_python PROPERTIES OUTPUT_NAME _native
                                                   LIBRARY_OUTPUT_DIRECTORY ${python_package})

if(SKBUILD)
    install(TARGETS faiss_bebr_python LIBRARY DESTINATION faiss_bebr)
else()
    # With links to the sources beside the module, PYTHONPATH=<build>/python sees every edit.
    file(GLOB python_sources CONFIGURE_DEPENDS LIST_DIRECTORIES false
         ${PROJECT_SOURCE_DIR}/python/faiss_bebr/*)
    file(GLOB subpackages CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/python/faiss_bebr/*/__init__.py)
    list(TRANSFORM subpackages REPLACE "/__init__\\.py$" "")
    file(MAKE_DIRECTORY ${python_package})
    foreach(source IN LISTS python_sources subpackages)
        get_filename_component(name ${source} NAME)
        file(CREATE_LINK ${source} ${python_package}/${name} SYMBOLIC)
    endforeach()
endif()
