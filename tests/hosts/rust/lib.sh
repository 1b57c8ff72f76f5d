# Shared by this folder's scripts, which use Debian's Rust and crates, and none of the user's setup.
. tests/hosts/lib.sh
crate=$root/ports/rust
example=$root/examples/rust
tests=$hosts/rust

begin_rust() {
  begin "rust-$1"
  unset RUSTC RUSTFLAGS RUSTDOCFLAGS CC CFLAGS
  export PATH="/usr/bin:$PATH" CARGO_HOME="$work/home" CARGO_TARGET_DIR="$work/target"
  mkdir home
  sed -n '/^\[source/,$p' "$example/.cargo/config.toml" >home/config.toml
}

# depend_on SOURCE MANIFEST: changes where a package gets the crate from.
depend_on() {
  place=$1 awk '/^quarry = / { sub(/path = "[^"]*"/, ENVIRON["place"]) } 1' "$2" >"$2.new"
  mv "$2.new" "$2"
  grep -F "$1" "$2"
}
