//! How far each cell may move in one step.
//!
//! A stray point may have to move by thousands of ε before it finds a partner, while a step of that length would
//! ruin a dense region. So each cell has its own multiple of the radius that all share.

/// What a cell's multiple grows by, and shrinks by.
const GROWTH: f64 = 3.0;
/// A step counts as held back from this share of its radius on.
const HELD_BACK: f64 = 0.2;
/// A step has changed little if it leaves this share of what its cell lacked.
const SAME_LACK: f64 = 0.3;

pub(super) struct Reaches {
    pub multiples: Vec<f64>,
    /// What each cell lacked before its last step, if its radius held that step back, and else 0.
    held_back: Vec<f64>,
}

impl Reaches {
    pub fn new(cells: usize) -> Self {
        Self { multiples: vec![1.0; cells], held_back: vec![0.0; cells] }
    }

    /// Takes the mass that each cell lacks now. One that was held back and lacks much the same is on its way
    /// across a gap.
    pub fn adapt(&mut self, lacks: &[f64]) {
        for ((multiple, before), now) in self.multiples.iter_mut().zip(&self.held_back).zip(lacks) {
            let is_crossing = *before != 0.0 && now / before > SAME_LACK;
            *multiple = if is_crossing { *multiple * GROWTH } else { *multiple / GROWTH };
            *multiple = multiple.clamp(1.0, 1e12);
        }
    }

    /// Notes the steps that were taken for these lacks, under this shared radius.
    pub fn record(&mut self, lacks: &[f64], steps: &[f64], radius: f64) {
        for (k, held_back) in self.held_back.iter_mut().enumerate() {
            let is_held = steps[k] * lacks[k].signum() > HELD_BACK * radius * self.multiples[k];
            *held_back = if is_held { lacks[k] } else { 0.0 };
        }
    }

    /// After a step that has failed, every multiple shrinks.
    pub fn restrain(&mut self) {
        self.held_back.fill(0.0);
    }
}
