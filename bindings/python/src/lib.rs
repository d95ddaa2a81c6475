//! The native part of the Python package. It converts arrays, errors and threads; the Python modules beside
//! it give these classes their arguments' defaults and their documentation.

mod arrays;
mod batch;
mod cluster;
mod color;
mod exact;
mod gromov;
mod pairs;
mod problem;
mod results;
mod runtime;
mod solver;

#[pyo3::pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::batch::Batch;
    #[pymodule_export]
    use crate::cluster::Cluster;
    #[pymodule_export]
    use crate::exact::{ExactSolution, exact};
    #[pymodule_export]
    use crate::gromov::{GromovProblem, GromovSolution};
    #[pymodule_export]
    use crate::pairs::PairsProblem;
    #[pymodule_export]
    use crate::problem::{BarycenterProblem, Cloud, Geometry, Problem};
    #[pymodule_export]
    use crate::results::{Divergence, Solution};
    #[pymodule_export]
    use crate::solver::{Solver, adapters, cards};

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        crate::runtime::is_forked();
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
