//! Learns which settings of a running system meet a specification, publishes them, and keeps other settings out.

pub mod api;
pub mod causal;
pub mod cli;
pub mod document;
pub mod formula;
pub mod gp;
pub mod learner;
pub mod numeric;
pub mod region;
pub mod sim;
pub mod text;
