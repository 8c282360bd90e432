pub fn main() -> anyhow::Result<std::process::ExitCode> {
    anyhow::bail!("not built yet")
}
