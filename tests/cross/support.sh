# shellcheck shell=bash
# What it takes to build for another platform.
source "$(dirname "${BASH_SOURCE[0]}")/../support.sh"

# Sets `triple` to the Rust target of aarch64, armv7 or windows, and `gnu` to the prefix of its C compiler, and installs both.
need_compilers() {
  local packages
  case $1 in
    aarch64) triple=aarch64-unknown-linux-gnu gnu=aarch64-linux-gnu packages=("gcc-$gnu" libc6-dev-arm64-cross) ;;
    armv7) triple=armv7-unknown-linux-gnueabihf gnu=arm-linux-gnueabihf packages=("gcc-$gnu" libc6-dev-armhf-cross) ;;
    windows) triple=x86_64-pc-windows-gnu gnu=x86_64-w64-mingw32 packages=(gcc-mingw-w64-x86-64-win32) ;;
  esac
  need "$gnu-gcc" "${packages[@]}"
  if [[ ! -d $(rustc --print target-libdir --target "$triple") ]] && ! rustup target add "$triple"; then
    echo "cannot install Rust's standard library for $triple" >&2
    exit "$CANNOT_RUN"
  fi
  set_for_target LINKER "$gnu-gcc"
}

set_for_target() {
  local name=${triple//-/_}
  export "CARGO_TARGET_${name^^}_$1=$2"
}
