//! Compiles `quarry.c` for the kernel's target. `CC` and `CFLAGS` have their usual meanings.

use std::env;
use std::path::Path;

/// Each feature, as Cargo spells it here, and its macro.
const MACROS: [(&str, &str); 4] = [
    ("CARGO_FEATURE_SINGLE_CPU", "QUARRY_PORT_SINGLE_CPU"),
    ("CARGO_FEATURE_UNIQUE_CPUS", "QUARRY_PORT_UNIQUE_CPUS"),
    ("CARGO_FEATURE_FENCE", "QUARRY_PORT_HAS_FENCE"),
    ("CARGO_FEATURE_DEBUG", "QUARRY_DEBUG"),
];

/// An interrupt may overwrite what is under the stack pointer, and may not save vector registers.
fn kernel_flags(arch: &str) -> &'static [&'static str] {
    match arch {
        "x86_64" => &["-mgeneral-regs-only", "-mno-red-zone"],
        "x86" | "aarch64" => &["-mgeneral-regs-only"],
        _ => &[],
    }
}

fn main() {
    let has = |feature| env::var_os(feature).is_some();
    if has("CARGO_FEATURE_SINGLE_CPU") && has("CARGO_FEATURE_UNIQUE_CPUS") {
        println!("cargo::error=`single-cpu` goes with neither `unique-cpus` nor `fence`");
        return;
    }

    // `make dist` puts the core beside this file. In the repository it is in its own folders.
    let (source, headers, watched) = if Path::new("quarry.c").exists() {
        ("quarry.c", ".", ["quarry.c", "quarry.h"])
    } else {
        let watched = ["../../src", "../../include"];
        ("../../src/quarry.c", "../../include", watched)
    };
    for path in watched.into_iter().chain(["quarry_port.h"]) {
        println!("cargo::rerun-if-changed={path}");
    }
    // Debian's version of the cc crate does not say this itself.
    println!("cargo::rerun-if-env-changed=CC");
    println!("cargo::rerun-if-env-changed=CFLAGS");

    let mut build = cc::Build::new();
    build.file(source).include(headers).include(".");
    build.flag("-std=c11").flag("-ffreestanding");
    build.flag("-fno-stack-protector");
    // sys.rs takes an enum for an int, which on bare-metal Arm it otherwise is not.
    build.flag("-fno-short-enums");
    // Quarry's limits on code and stack hold at -O2, and Cargo's release profile asks for -O3.
    if env::var("OPT_LEVEL").is_ok_and(|level| level == "3") {
        build.opt_level(2);
    }
    let arch = env::var("CARGO_CFG_TARGET_ARCH").expect("Cargo names the target");
    for flag in kernel_flags(&arch) {
        build.flag(flag);
    }
    for (feature, name) in MACROS {
        if has(feature) {
            build.define(name, "1");
        }
    }
    build.compile("quarry");
}
