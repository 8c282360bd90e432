# A user's project, which check-install.sh builds against an installed Lockwork.
cmake_minimum_required(VERSION 3.13)
project(mailbox CXX)
set(CMAKE_CXX_STANDARD 17)

find_package(lockwork 0.1 REQUIRED)

add_executable(mailbox mailbox.cpp)
target_link_libraries(mailbox PRIVATE lockwork::lockwork)

add_executable(mailbox-static mailbox.cpp)
target_link_libraries(mailbox-static PRIVATE lockwork::static)
