# Cross-compiles for ARM64 with Debian's compiler, and runs what it builds under QEMU.
# ARM64_PACKAGES names a folder of unpacked arm64 packages; see tests/arm64/configure.sh.

set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
set(CMAKE_CXX_COMPILER aarch64-linux-gnu-g++)
set(CMAKE_LIBRARY_ARCHITECTURE aarch64-linux-gnu)

set(CMAKE_FIND_ROOT_PATH $ENV{ARM64_PACKAGES})
set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
foreach(kind LIBRARY INCLUDE PACKAGE)
    set(CMAKE_FIND_ROOT_PATH_MODE_${kind} ONLY)
endforeach()

# Debian's pyconfig.h includes that of the architecture from here.
set(CMAKE_CXX_FLAGS_INIT "-idirafter $ENV{ARM64_PACKAGES}/usr/include")
set(arm64_libraries $ENV{ARM64_PACKAGES}/usr/lib/aarch64-linux-gnu)
set(CMAKE_EXE_LINKER_FLAGS_INIT -Wl,-rpath-link,${arm64_libraries})
set(CMAKE_CROSSCOMPILING_EMULATOR qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu
                                  -E LD_LIBRARY_PATH=${arm64_libraries})
