//! The settings of a transfer, and fitting its table to two histograms.

use std::ops::ControlFlow;

use nalgebra::Vector3;

use super::finish::check_share;
use super::lattice::Lattice;
use super::regrain::Grain;
use super::table::Table;
use super::{Histogram, Lut, Pixel, Range, blotches, contrast, cube, natural, slope, strengths};
use crate::{Error, Matrix, Problem, Progress, Result, Solution, Solver, Status};

/// Gives `pixels` the colours of `reference`, with the default [`Transfer`] and [`Solver`].
///
/// # Errors
/// [`Error::InvalidInput`] if either picture has no visible pixel, and those of [`Solver::solve`]
/// and [`Solution::converged`]. The pixels are then unchanged.
pub fn recolor(pixels: &mut [impl Pixel], reference: &[impl Pixel]) -> Result<()> {
    let transfer = Transfer::default();
    let source = transfer.histogram(pixels)?;
    let reference = transfer.histogram(reference)?;
    let fit = transfer.fit(&Solver::default(), &source, &reference)?;
    for solution in fit.solutions {
        drop(solution.converged()?);
    }
    fit.lut.apply(pixels);
    Ok(())
}

/// The settings of a colour transfer. They are checked when they are used.
///
/// One table for a series of pictures keeps the series consistent:
///
/// ```
/// use sinkhorn_wgpu::color::Transfer;
/// use sinkhorn_wgpu::{Solver, Status};
///
/// let mut first = [[20_u8, 40, 90], [120, 160, 220]];
/// let mut second = [[120_u8, 160, 220], [240, 240, 250]];
/// let reference = [[60_u8, 10, 20], [220, 90, 40], [255, 220, 120]];
///
/// let transfer = Transfer::default().strength(0.8);
/// let mut series = transfer.histogram(&first)?;
/// series.add(&second);
/// let fit = transfer.fit(&Solver::default(), &series, &transfer.histogram(&reference)?)?;
/// assert_eq!(fit.status(), Status::Converged);
///
/// fit.lut().apply(&mut first);
/// fit.lut().apply(&mut second);
/// assert_eq!(first[1], second[0]);
/// assert!(first[1][0] > first[1][2]);
/// # Ok::<(), sinkhorn_wgpu::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Transfer {
    pub(super) strength: f64,
    /// Of lightness and of colour.
    pub(super) strengths: [f64; 2],
    pub(super) natural: bool,
    pub(super) epsilon: f64,
    pub(super) rho: f64,
    lattice: usize,
    range: Range,
}

impl Default for Transfer {
    fn default() -> Self {
        Self {
            strength: 1.0,
            strengths: [1.0; 2],
            natural: false,
            epsilon: 0.01,
            rho: f64::INFINITY,
            lattice: 33,
            range: Range::Auto,
        }
    }
}

impl Transfer {
    /// How far colours move, from 0 (not at all) to 1 (the whole way, the default).
    pub fn strength(self, strength: f64) -> Self {
        Self { strength, ..self }
    }

    /// How much of the change of lightness is made, from 0 to 1 (the default). At 0 the picture
    /// keeps its own exposure and contrast. [`strength`](Self::strength) applies on top.
    pub fn lightness(self, strength: f64) -> Self {
        Self { strengths: [strength, self.strengths[1]], ..self }
    }

    /// How much of the change of hue and saturation is made, from 0 to 1 (the default).
    /// [`strength`](Self::strength) applies on top.
    pub fn color(self, strength: f64) -> Self {
        Self { strengths: [self.strengths[0], strength], ..self }
    }

    /// Whether to give the picture only the reference's tone, cast and saturation, and keep it
    /// believable: skin stays skin, black stays black, and nothing clips.
    ///
    /// By default the reference's colours are matched in full, which suits skies and seas, but
    /// leaves patches on faces. Pixels are taken for sRGB, or for linear light where their
    /// [`Range`] is logarithmic.
    pub fn natural(self, natural: bool) -> Self {
        Self { natural, ..self }
    }

    /// The regularisation ε, for squared distances in a lattice whose side is 1: from 1e-5 to
    /// 1e5, and 0.01 by default.
    ///
    /// A smaller one matches the reference more closely, but brings out noise and JPEG blocks.
    pub fn epsilon(self, epsilon: f64) -> Self {
        Self { epsilon, ..self }
    }

    /// How firmly the reference's colours keep their proportions, in the units of ε.
    ///
    /// By default it is infinite: if half the reference is sky, half the result gets its blue.
    /// At about 0.1, colours favour the reference's colours that are near them.
    pub fn rho(self, rho: f64) -> Self {
        Self { rho, ..self }
    }

    /// The nodes along each side of the histograms and the table, from 2 to 65; 33 by default.
    pub fn lattice(self, lattice: usize) -> Self {
        Self { lattice, ..self }
    }

    /// Which values the lattice of a [`histogram`](Self::histogram) spans; by default, those that
    /// occur. The source and the reference each have their own, and the result gets the
    /// reference's.
    pub fn range(self, range: Range) -> Self {
        Self { range, ..self }
    }

    /// Checks the settings.
    ///
    /// # Errors
    /// [`Error::InvalidInput`], which names the setting that is out of range.
    pub fn validate(&self) -> Result<()> {
        self.checked_lattice().map(drop)
    }

    /// Counts the colours of a picture. [`Histogram::add`] counts more.
    ///
    /// # Errors
    /// Those of [`validate`](Self::validate).
    pub fn histogram(&self, pixels: &[impl Pixel]) -> Result<Histogram> {
        let mut histogram = Histogram::new(self.checked_lattice()?, self.range);
        histogram.add(pixels);
        Ok(histogram)
    }

    /// Finds the table that takes the colours of `source` to those of `reference`.
    ///
    /// Not converging is no error: see [`Fit::status`].
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if a histogram is empty or was made for another lattice, and those
    /// of [`validate`](Self::validate) and [`Solver::solve`].
    pub fn fit(&self, solver: &Solver, source: &Histogram, reference: &Histogram) -> Result<Fit> {
        let pair = Pair::new(self, source, reference)?;
        pair.solve(solver, &pair.problems()?)
    }

    /// [`fit`](Self::fit), starting from the solves of an `earlier` fit. That is quicker if the
    /// colours have changed little since, as from one part of a shot to the next.
    ///
    /// # Errors
    /// As [`fit`](Self::fit), and if `earlier` was made for another lattice.
    pub fn refit(
        &self,
        solver: &Solver,
        source: &Histogram,
        reference: &Histogram,
        earlier: &Fit,
    ) -> Result<Fit> {
        let pair = Pair::new(self, source, reference)?;
        check_lattice("earlier fit", earlier.lut.table.lattice, pair.lattice)?;
        // If the source had only moved by d, the potentials would change by ±2 d·x exactly.
        let drift = pair.mean() - earlier.mean;
        let tilted = |potential: &[f64], slope: f64| -> Vec<f64> {
            let tilt = |node| slope * drift.dot(&Vector3::from(pair.lattice.color(node)));
            potential.iter().enumerate().map(|(node, value)| value + tilt(node)).collect()
        };
        let starts = earlier.solutions.iter().zip([2.0, 0.0]);
        let problems: Vec<_> = (pair.problems()?.into_iter().zip(starts))
            .map(|(problem, (start, slope))| {
                let f = start.source_potential();
                let g = start.target_potential();
                problem.start(&tilted(f, slope), &tilted(g, -slope))
            })
            .collect();
        pair.solve(solver, &problems)
    }

    /// [`fit`](Self::fit) as a future, which yields while a GPU works. `progress` is called at
    /// each measurement, and can end the solves as for [`Solver::solve_batch_with`].
    ///
    /// # Errors
    /// As [`fit`](Self::fit).
    pub async fn fit_async(
        &self,
        solver: &Solver,
        source: &Histogram,
        reference: &Histogram,
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Fit> {
        let pair = Pair::new(self, source, reference)?;
        let solutions = solver.solve_batch_async_with(&pair.problems()?, progress).await?;
        let lut = pair.lut(&solutions[0].map_async().await?, &solutions[1].map_async().await?);
        Ok(pair.fit(lut, solutions))
    }

    /// The table in the text of a `.cube` file, at this transfer's strengths.
    ///
    /// The file may have a domain, and curves in front of its lattice or in place of it.
    ///
    /// ```
    /// use sinkhorn_wgpu::color::Transfer;
    ///
    /// let negative = Transfer::default().read_cube("LUT_1D_SIZE 2\n1 1 1\n0 0 0")?;
    /// let mut pixels = [[255_u8, 200, 0]];
    /// negative.apply(&mut pixels);
    /// assert_eq!(pixels, [[0, 55, 255]]);
    /// # Ok::<(), sinkhorn_wgpu::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::InvalidInput`], which says what is wrong with the text, and those of
    /// [`validate`](Self::validate).
    pub fn read_cube(&self, text: &str) -> Result<Lut> {
        self.validate()?;
        Ok(strengths::weaken(Lut { strength: self.strength, ..cube::read(text)? }, self.strengths))
    }

    pub(super) fn checked_lattice(&self) -> Result<Lattice> {
        check_share("strength", self.strength)?;
        check_share("lightness", self.strengths[0])?;
        check_share("color", self.strengths[1])?;
        let Self { epsilon, rho, .. } = *self;
        // Far under a cell's squared width, a smaller ε changes nothing but the solve's time.
        if !(1e-5..=1e5).contains(&epsilon) {
            return Err(Error::InvalidInput(format!(
                "epsilon must be from 1e-5 to 1e5, not {epsilon:?}"
            )));
        }
        if rho <= 0.0 || rho.is_nan() {
            return Err(Error::InvalidInput(format!("rho must be positive, not {rho}")));
        }
        Lattice::new(self.lattice)
    }
}

/// A source and a reference that were found fit for a transfer.
struct Pair<'a> {
    transfer: &'a Transfer,
    lattice: Lattice,
    histograms: [&'a Histogram; 2],
    weights: [Vec<f64>; 2],
}

impl<'a> Pair<'a> {
    fn new(
        transfer: &'a Transfer,
        source: &'a Histogram,
        reference: &'a Histogram,
    ) -> Result<Self> {
        let lattice = transfer.checked_lattice()?;
        for (name, histogram) in [("source", source), ("reference", reference)] {
            check_lattice(name, histogram.lattice(), lattice)?;
            if histogram.is_empty() {
                return Err(Error::InvalidInput(format!("the {name} has no visible pixel")));
            }
        }
        let histograms = [source, reference];
        Ok(Self { transfer, lattice, histograms, weights: histograms.map(Histogram::weights) })
    }

    /// Of the source on to the reference, and on to itself.
    fn problems(&self) -> Result<[Problem; 2]> {
        let geometry = self.lattice.geometry()?;
        let [source, reference] = &self.weights;
        let epsilon = self.transfer.epsilon;
        Ok([(reference, epsilon), (source, epsilon / self.scale())].map(|(target, epsilon)| {
            Problem::new(geometry.clone())
                .source_weights(source)
                .target_weights(target)
                .epsilon(epsilon)
                .rho(f64::INFINITY, self.transfer.rho)
        }))
    }

    /// How many of the reference's coordinates one of the source's is worth. A lamp in one picture
    /// widens its logarithmic range, but a stop of contrast is still a stop.
    fn scale(&self) -> f64 {
        let [source, reference] = self.histograms;
        let is_curved = self.histograms.iter().all(|colors| colors.shaper().curvature > 0.0);
        let stops = |colors: &Histogram| f64::from(colors.shaper().curvature).ln_1p();
        if is_curved { stops(source) / stops(reference) } else { 1.0 }
    }

    fn mean(&self) -> Vector3<f64> {
        let nodes = self.weights[0].iter().enumerate();
        nodes.map(|(node, &weight)| weight * Vector3::from(self.lattice.color(node))).sum()
    }

    fn solve(&self, solver: &Solver, problems: &[Problem]) -> Result<Fit> {
        let solutions = solver.solve_batch(problems)?;
        let lut = self.lut(&solutions[0].map()?, &solutions[1].map()?);
        Ok(self.fit(lut, solutions))
    }

    /// From the table of the full match.
    fn fit(&self, full: Lut, solutions: Vec<Solution>) -> Fit {
        let Transfer { natural, strength, strengths, .. } = *self.transfer;
        let source = &self.weights[0];
        let may_blotch = !natural && blotches::are_likely(&full, source, strength * strengths[1]);
        let lut = if natural { natural::soften(&full, source) } else { full };
        Fit { lut: strengths::weaken(lut, strengths), solutions, mean: self.mean(), may_blotch }
    }

    /// The full match, from the barycentric maps of the two problems.
    fn lut(&self, to_reference: &Matrix, to_source: &Matrix) -> Lut {
        let Self { transfer, lattice, histograms, weights: [source, reference] } = self;
        let scale = self.scale();
        let restoration =
            contrast::restoration(*lattice, source, reference, transfer.epsilon, scale);
        let color = |node| Vector3::from(lattice.color(node));
        let target = |node| {
            let lost = scale * (color(node) - Vector3::from_row_slice(to_source.row(node)));
            let target = Vector3::from_row_slice(to_reference.row(node)) + restoration * lost;
            target.map(|value| value.clamp(0.0, 1.0))
        };
        let mut targets: Vec<_> = (0..lattice.nodes()).map(target).collect();
        let levels = histograms.map(Histogram::level);
        slope::limit(*lattice, source, levels.map(f64::from), &mut targets);

        let shifts = targets.iter().enumerate().map(|(node, target)| target - color(node));
        let shifts = shifts.map(|shift| shift.cast::<f32>().push(0.0).into()).collect();
        Lut {
            table: Table { lattice: *lattice, shifts },
            shapers: histograms.map(Histogram::shaper),
            strength: transfer.strength,
            grain: Grain {
                level: levels[0],
                slope: levels[1] / levels[0],
                restoration: restoration.cast::<f32>().into(),
            },
        }
    }
}

fn check_lattice(name: &str, found: Lattice, wanted: Lattice) -> Result<()> {
    if found != wanted {
        return Err(Error::InvalidInput(format!(
            "the {name} was counted on a lattice of {}, but the transfer has one of {}",
            found.side(),
            wanted.side()
        )));
    }
    Ok(())
}

/// A table, with the solves that it came from.
#[derive(Debug)]
pub struct Fit {
    lut: Lut,
    /// Of the source on to the reference, and on to itself.
    solutions: Vec<Solution>,
    /// Of the source's coordinates.
    mean: Vector3<f64>,
    may_blotch: bool,
}

impl Fit {
    /// The table. If the solves did not converge, it matches the reference less closely.
    pub fn lut(&self) -> &Lut {
        &self.lut
    }

    /// Whether the table is so steep that smooth areas, and skin above all, are likely to get
    /// patches of colour. [`Transfer::natural`] avoids that.
    pub fn may_blotch(&self) -> bool {
        self.may_blotch
    }

    /// [`Status::Converged`] if both solves did: of the source on to the reference, and on to
    /// itself.
    pub fn status(&self) -> Status {
        let mut statuses = self.solutions.iter().map(Solution::status);
        statuses.find(|&status| status != Status::Converged).unwrap_or(Status::Converged)
    }

    /// The solve of the source on to the reference, with its iterations, time and device.
    pub fn solution(&self) -> &Solution {
        &self.solutions[0]
    }
}
