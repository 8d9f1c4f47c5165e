pub fn scenarios() -> Vec<super::Scenario> {
    Vec::new()
}
