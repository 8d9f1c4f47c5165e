fn main() -> std::process::ExitCode {
    saferegion::cli::main()
}
