cmake_minimum_required(VERSION 3.16)
project(threads LANGUAGES CXX)
set(CMAKE_CXX_STANDARD 11)
add_compile_options(-Wall -Wextra -Wconversion -Wpedantic -Werror)

find_package(sinkhorn 0.1 REQUIRED)
find_package(Threads REQUIRED)

add_executable(with_shared threads.cpp)
target_link_libraries(with_shared sinkhorn::sinkhorn Threads::Threads)

add_executable(with_static threads.cpp)
target_link_libraries(with_static sinkhorn::static Threads::Threads)
