# Sourced by scripts whose first two arguments are a version of Linux and a kind of kernel.
version=$1 kind=$2
here=$PWD/tests/hosts/linux tree=$PWD/build/linux/$1/source out=$PWD/build/linux/$1/$2

# None of the caller's settings, such as ARCH, may reach Kbuild.
kbuild() {
  env -i PATH="$PATH" KBUILD_BUILD_USER=quarry KBUILD_BUILD_HOST=quarry KBUILD_BUILD_VERSION=1 \
    KBUILD_BUILD_TIMESTAMP=1970-01-01 make -C "$tree" O="$out" "$@"
}
