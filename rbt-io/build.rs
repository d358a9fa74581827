//! Names the three conditions on which parts of this crate are built.

use std::env;

/// Those for which the `io-uring` crate has bindings. `Cargo.toml` lists them too.
const URING_ARCHITECTURES: [&str; 5] = ["x86_64", "aarch64", "riscv64", "loongarch64", "powerpc64"];

fn main() {
    // It lets Linux test the code that the other systems get.
    println!("cargo::rerun-if-env-changed=RBT_PORTABLE");
    let variable = |name| env::var(name).unwrap_or_default();
    let is_set = |name| !variable(name).is_empty();
    let linux_calls = variable("CARGO_CFG_TARGET_OS") == "linux" && !is_set("RBT_PORTABLE");
    let has_bindings = URING_ARCHITECTURES.contains(&&*variable("CARGO_CFG_TARGET_ARCH"));
    for (name, holds) in [
        ("linux_calls", linux_calls),
        ("has_mmap", linux_calls && is_set("CARGO_FEATURE_MMAP")),
        ("has_uring", linux_calls && has_bindings && is_set("CARGO_FEATURE_URING")),
    ] {
        println!("cargo::rustc-check-cfg=cfg({name})");
        if holds {
            println!("cargo::rustc-cfg={name}");
        }
    }
}
