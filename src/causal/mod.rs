//! Causal graphs with hidden variables and lags, and what they imply: separation and identification.

mod dag;
mod effect;
mod estimand;
mod graph;
mod identify;
mod plates;

pub use dag::{Dag, Set};
pub use effect::{Effect, Lagged, Route, Unrolled};
pub use estimand::{Estimand, Table};
pub use graph::{Edge, Error, Graph, MAX_EDGES, MAX_LAG, MAX_VARIABLES, Variable};
pub use identify::{Hedge, identify};
pub use plates::{Binding, Plate, Plates};
