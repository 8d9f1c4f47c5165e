//! Reads, applies, confirms and restores controls in a cluster.
//!
//! A [`Survey`] is what is there now. From it come a plan of changes, the [`Applier`] that puts them in force, and
//! [`restore`], which needs only the record of them.

mod apply;
mod client;
mod edit;
mod plan;
pub mod read;
mod restore;
pub mod rights;
mod survey;

pub use apply::{Applier, Progress, Upset};
pub use client::{Error, Fence, Scope, WRITE_TIMEOUT, kind, unless_gone};
pub use plan::{Obstacle, rehearse, rival};
pub use restore::{Restoration, restore};
pub use survey::Survey;
