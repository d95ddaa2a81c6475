//! ϑ² of a plan, through the backend's own products with it.

use std::ops::ControlFlow;

use crate::geometry::Side;
use crate::linalg::{Lanczos, Matrix};
use crate::protocol::{Quantity, Query, Readout, Vectors};

/// Finds the second singular value, squared, of a plan scaled by its own marginals.
pub(crate) struct Spectrum {
    roundoff: f64,
    lanczos: Option<Lanczos>,
    /// The side that the last query averaged for.
    side: Side,
}

impl Spectrum {
    /// Returns the search, and the first query to put to the engine.
    pub fn new(roundoff: f64) -> (Self, Query) {
        let marginal = Query {
            vectors: Some(Vectors::Scores),
            ..Query::average(Side::Source, Quantity::Nothing)
        };
        (Self { roundoff, lanczos: None, side: Side::Source }, marginal)
    }

    /// Returns the next query, or the result.
    pub fn observe(
        &mut self,
        Readout { vectors, averages, .. }: Readout,
    ) -> ControlFlow<f64, Query> {
        self.side = self.side.other();
        let lanczos = match &mut self.lanczos {
            Some(_) if self.side == Side::Source => {
                return ControlFlow::Continue(Query::average(
                    self.side,
                    Quantity::bounded(averages.means),
                ));
            }
            Some(lanczos) => {
                lanczos.advance(averages.means.into_vec());
                lanczos
            }
            None => {
                let marginal = vectors[0]
                    .iter()
                    .zip(averages.exact)
                    .map(|(score, exact)| (score - exact).min(250.0).exp());
                self.lanczos.insert(Lanczos::new(marginal.collect(), self.roundoff))
            }
        };
        lanczos.result().map_or_else(
            || {
                let vector =
                    Matrix::from_parts(lanczos.vector().len(), 1, lanczos.vector().to_vec());
                ControlFlow::Continue(Query::average(self.side, Quantity::bounded(vector)))
            },
            ControlFlow::Break,
        )
    }
}
