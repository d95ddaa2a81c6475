//! The symmetric potential h that takes the blur out of a barycentre.
//!
//! With d = exp(h), the barycentre must be d·Kd. Finding d undoes a blur, so its finest details
//! converge far more slowly than anything that ω is chosen for. They get momentum of their own.

use crate::linalg::dot;

/// The most that momentum adds to a step.
const LONGEST_STEP: f64 = 1.0;

#[derive(Clone)]
pub(super) struct Debiasing {
    pub potential: Vec<f64>,
    /// Where the last plain step led, and the steps since momentum was last dropped.
    landing: Vec<f64>,
    steps: u32,
    /// How far h may fall under its largest value. Where there is no mass it would fall for ever, and
    /// take as long to come back.
    depth: f64,
}

impl Debiasing {
    pub fn new(potential: Vec<f64>, tolerance: f64) -> Self {
        let mut debiasing = Self { landing: Vec::new(), potential, steps: 0, depth: 0.0 };
        debiasing.aim_at(tolerance);
        debiasing.limit_depth();
        debiasing.rest();
        debiasing
    }

    /// Lets h fall so far that the mass which its floor leaves is well within this tolerance.
    pub fn aim_at(&mut self, tolerance: f64) {
        self.depth = 3.0 + (self.potential.len() as f64 / tolerance.min(1e-2)).ln();
    }

    pub fn rest(&mut self) {
        self.landing.clone_from(&self.potential);
        self.steps = 0;
    }

    /// `lacks` is the logarithm of the barycentre over d·Kd, and `masses` the barycentre.
    pub fn step(&mut self, lacks: &[f64], masses: &[f64], has_momentum: bool) {
        let floor = self.floor();
        let landing: Vec<f64> =
            self.potential.iter().zip(lacks).map(|(h, lack)| (h + lack / 2.0).max(floor)).collect();
        let moves: Vec<f64> =
            landing.iter().zip(&self.landing).map(|(now, before)| now - before).collect();
        let pulls: Vec<f64> = lacks.iter().zip(masses).map(|(lack, mass)| lack * mass).collect();
        // Nesterov's momentum, dropped whenever it has carried h too far.
        self.steps = if has_momentum && dot(&pulls, &moves) > 0.0 { self.steps + 1 } else { 0 };
        let momentum = f64::from(self.steps) / f64::from(self.steps + 3);
        for ((h, landing), step) in self.potential.iter_mut().zip(&landing).zip(moves) {
            *h = landing + (momentum * step).clamp(-LONGEST_STEP, LONGEST_STEP);
        }
        self.landing = landing;
    }

    fn floor(&self) -> f64 {
        self.potential.iter().copied().fold(f64::MIN, f64::max) - self.depth
    }

    fn limit_depth(&mut self) {
        let floor = self.floor();
        for h in self.potential.iter_mut() {
            *h = h.max(floor);
        }
    }
}
