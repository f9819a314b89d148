#!/bin/bash
# configure.sh FOLDER
#
# Sets up a build for ARM64 in FOLDER, and FOLDER/bin/python, which runs under QEMU with faiss-cpu.
# Debian's arm64 packages are unpacked there too, so the machine's own packages are left alone.
set -euo pipefail
cd "$(dirname "$0")/../.."
mkdir -p "$1"
build=$(realpath "$1")
export ARM64_PACKAGES=$build/packages

unpack_packages() {
    local apt=$build/apt libraries=$ARM64_PACKAGES/usr/lib/aarch64-linux-gnu
    local options=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
                   -o APT::Sandbox::User="$(id -un)" -o Dir::State="$apt" -o Dir::Cache="$apt"
                   -o Dir::State::status=/dev/null)
    mkdir -p "$apt/lists/partial" "$apt/archives/partial"
    apt-get "${options[@]}" update
    # The cross compiler brings the C, C++ and OpenMP libraries that the C++ tests link to.
    (cd "$apt/archives" && apt-get "${options[@]}" download libfaiss-dev libgtest-dev libgfortran5 \
        libopenblas0-pthread libopenblas-pthread-dev 'libpython3.[0-9]*-dev$')
    apt-get "${options[@]}" install --download-only --no-install-recommends python3 libstdc++6
    for package in "$apt"/archives/*.deb; do
        dpkg-deb --extract "$package" "$ARM64_PACKAGES"
    done
    # Installing would make these links, and FAISS's package names them by their installed paths.
    ln -sf "$libraries"/openblas-pthread/*.so* "$libraries"
    grep -rl --include='faiss-targets.cmake' /usr/lib/ "$ARM64_PACKAGES" |
        xargs sed -i "s|;/usr/lib/|;$ARM64_PACKAGES/usr/lib/|g"
    rm -r "$apt"
}

# A virtual environment whose interpreter is a script, so that its child processes are emulated too.
make_python() {
    mkdir -p "$build/bin"
    cat >"$build/bin/python" <<SCRIPT
#!/bin/sh
exec $(command -v qemu-aarch64) -cpu neoverse-n1 -L "$ARM64_PACKAGES" -0 "$build/bin/python" \\
    "$ARM64_PACKAGES/usr/bin/python3" "\$@"
SCRIPT
    chmod +x "$build/bin/python"
    echo "home = $ARM64_PACKAGES/usr/bin" >"$build/pyvenv.cfg"
    local version
    version=$("$build/bin/python" -c 'import sysconfig; print(sysconfig.get_python_version())')
    "${PYTHON:-python3}" -m pip install --quiet --root-user-action ignore --upgrade \
        --target "$build/lib/python$version/site-packages" --python-version "$version" \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 --only-binary :all: \
        faiss-cpu numpy safetensors tqdm pybind11 pytest
}

if [ ! -e "$build/.prepared" ]; then
    unpack_packages
    make_python
    touch "$build/.prepared"
fi
cmake -S . -B "$build" -G Ninja --log-level=WARNING -DFAISS_BEBR_BUILD_TESTS=ON \
    -DFAISS_BEBR_BUILD_PYTHON=ON -DPython_EXECUTABLE="$build/bin/python" \
    -DPython_INCLUDE_DIR="$(echo "$ARM64_PACKAGES"/usr/include/python3.*)" \
    -Dpybind11_DIR="$("$build/bin/python" -m pybind11 --cmakedir)" \
    -DCMAKE_TOOLCHAIN_FILE="$PWD/cmake/aarch64-linux-gnu.cmake"
