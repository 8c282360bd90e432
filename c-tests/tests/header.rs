//! The header and the example, compiled as their readers would compile them.

use anyhow::Result;
use lockwork_c_tests::platform::{self, Language};
use lockwork_c_tests::watchdog;

fn output_of(name: &str, file: &str, language: Language, flags: &[&str]) -> Result<String> {
    let program = platform::build_program(name, file, language, flags)?;
    watchdog::run(&mut platform::launch(&program, &[]))?.quiet_success()
}

#[test]
fn the_header_stands_alone_in_c99_and_cxx11() -> Result<()> {
    for (language, standard) in [(Language::C, "-std=c99"), (Language::Cxx, "-std=c++11")] {
        let flags = [standard, "-pedantic", "-Wshadow", "-Wconversion", "-Wundef"];
        let version = output_of("header", "programs/header.c", language, &flags)?;
        assert_eq!(version.trim_end(), env!("CARGO_PKG_VERSION"));
    }
    Ok(())
}

#[test]
fn the_example_counts_to_four_million() -> Result<()> {
    let flags = ["-std=c99", "-pedantic"];
    let count = output_of("counter", "../examples/counter.c", Language::C, &flags)?;
    assert_eq!(count, "4000000\n");
    Ok(())
}
