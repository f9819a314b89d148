# A project of someone else's, which knows faiss-bebr only as an installed package.

cmake_minimum_required(VERSION 3.18)
project(uses_faiss_bebr LANGUAGES CXX)

# The first release, which every later one must satisfy. Never raise it.
find_package(faiss_bebr 0.1 REQUIRED)

add_executable(user user.cpp)
target_link_libraries(user PRIVATE faiss_bebr::faiss_bebr)
