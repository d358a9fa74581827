//! Coverage-guided fuzzing with libFuzzer, on the stable toolchain. It needs a C++ compiler. The
//! targets are in `rbt-cli/src/fuzz.rs`.

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

const TARGETS: [&str; 4] = ["format", "codecs", "rows", "sort-keys"];
const INSTRUMENTATION: &str = "--cfg fuzzing -Cpasses=sancov-module \
    -Cllvm-args=-sanitizer-coverage-level=4 -Cllvm-args=-sanitizer-coverage-inline-8bit-counters \
    -Cllvm-args=-sanitizer-coverage-pc-table -Cllvm-args=-sanitizer-coverage-trace-compares";

/// `args` are the seconds for each target, and then the targets if not all.
pub fn run(shell: &Shell, args: &[String]) -> Result<()> {
    let seconds = args.first().map_or(Ok(180), |text| text.parse::<u32>());
    let seconds = seconds.context("the first argument is the seconds for each target")?.to_string();
    let wanted = args.get(1..).unwrap_or_default();
    ensure!(wanted.iter().all(|name| TARGETS.contains(&&**name)), "the targets are {TARGETS:?}");

    // With a target named, build scripts are not instrumented.
    let host = cmd!(shell, "rustc --print host-tuple").read()?;
    cmd!(shell, "cargo build -p rbt-cli --target {host} --target-dir target/fuzz")
        .env("RUSTFLAGS", INSTRUMENTATION)
        .run()?;
    let fuzzer = shell.current_dir().join(format!("target/fuzz/{host}/debug/rbt"));
    for target in
        TARGETS.iter().filter(|name| wanted.is_empty() || wanted.contains(&name.to_string()))
    {
        let _corpus = shell.push_dir(shell.create_dir(format!("target/fuzz/corpus/{target}"))?);
        let longest = if *target == "format" { "100000" } else { "600" };
        let limits = ["-timeout=20", "-verbosity=0", "-print_funcs=0", "-print_final_stats=1"];
        cmd!(shell, "{fuzzer} . -max_total_time={seconds} -max_len={longest} {limits...}")
            .arg(format!("-artifact_prefix=../{target}-"))
            .env("RBT_FUZZ_TARGET", target)
            .run()
            .with_context(|| {
                format!("`{target}` has failed; its input is in target/fuzz/corpus")
            })?;
    }
    Ok(())
}
