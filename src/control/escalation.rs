//! Chooses the cheapest way to the goal: relaxed sweeps, mixing, or Newton's method.

use super::prices::Prices;

/// What the plain steps that end relaxed ones take off the logarithm of the error.
const FINISHING_GAIN: f64 = std::f64::consts::LN_10;
/// A rate that is slower than this counts as a plateau.
const LEAST_GAIN: f64 = 0.025;
/// What a sweep gains in a large, sharp cloud. The estimate of ϑ² takes tens of sweeps to show how little that is.
const LARGE_CLOUD_GAIN: f64 = 0.06;
/// Progress is judged over one to two spans of this many passes.
const SPAN: u32 = 8;
/// How often, at one ε, a step of mixing across a gap may restart the watch on the trend.
const MOST_TREND_RESETS: u32 = 64;
/// A pass counts as spent at its price times 1 + (passes so far)/PATIENCE. So a dear method gets its
/// turn before the limit on iterations is reached.
const PATIENCE: f64 = 200.0;
/// The fewest sweeps between two turns of mixing at one ε.
const LEAST_REST: u32 = 12;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Method {
    #[default]
    Sweeps,
    Mixing,
    Newton,
}

/// What became of a g that another method than sweeps proposed.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Outcome {
    /// With the estimate of ϑ² along its step.
    Accepted { theta_squared: Option<f64> },
    /// Accepted, on the way across a gap. The error does not fall until the far side.
    Crossing,
    /// It lowered the dual, so no other method may go on from it.
    Rejected,
}

/// Watches how fast the error falls.
#[derive(Clone, Copy, Debug, Default)]
struct Trend {
    /// The passes so far and the least error by then: two spans ago, one span ago, and now.
    marks: Option<[(u32, f64); 3]>,
}

impl Trend {
    pub fn observe(&mut self, passes: u32, error: f64) {
        let [older, newer, now] = self.marks.get_or_insert([(passes, error); 3]);
        *now = (passes, error.min(now.1));
        if passes >= newer.0 + SPAN {
            *older = *newer;
            *newer = *now;
        }
    }

    /// What a pass has lately taken off the logarithm of the error.
    pub fn gain(&self) -> Option<f64> {
        let [older, _, now] = self.marks.filter(|[older, _, now]| now.0 >= older.0 + SPAN)?;
        Some((older.1 / now.1).ln() / f64::from(now.0 - older.0))
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Escalation {
    /// `None` allows no other method than sweeps.
    pub prices: Option<Prices>,
    pub method: Method,
    trend: Trend,
    has_mixed: bool,
    /// The sweeps since mixing last had a turn.
    rest: u32,
    trend_resets: u32,
    /// Whether Newton's method has had a turn at this ε.
    pub has_tried_newton: bool,
    /// A lower bound on the time of Newton's method at this ε, from the size of its plan or from an
    /// earlier try.
    newton_price: f64,
    /// The ω that a nearby problem ended with. The secant takes many passes to find it again.
    pub expected_omega: f64,
    /// The method that Newton's was last chosen over, and the time that this method was expected to
    /// need.
    instead: (Method, f64),
    /// The time spent on passes so far, in nanoseconds, with late passes counting for more; see
    /// [`PATIENCE`].
    spent: f64,
}

impl Escalation {
    /// Begins at another ε, where other methods may pay.
    pub fn next_stage(&mut self) {
        *self = Self {
            prices: self.prices,
            spent: self.spent,
            expected_omega: self.expected_omega,
            ..Self::default()
        };
    }

    pub fn observe(&mut self, passes: u32, total: u32, error: Option<f64>) {
        self.spent += f64::from(passes) * self.pass_price() * (1.0 + f64::from(total) / PATIENCE);
        self.rest = if self.method == Method::Sweeps { self.rest + passes } else { 0 };
        // A large cloud is often too dense for Newton's method, and sweeps may have ended what held mixing up.
        let is_large = self.prices.is_some_and(|prices| prices.is_large_cloud);
        self.has_mixed &= !is_large || self.rest < LEAST_REST.max(total / 4);
        if let Some(error) = error {
            self.trend.observe(total, error);
        }
    }

    /// Restarts the watch on the trend, because the error is not expected to have fallen yet. After
    /// [`MOST_TREND_RESETS`] calls it does so no more.
    pub fn forget_trend(&mut self) {
        self.trend_resets += 1;
        if self.trend_resets <= MOST_TREND_RESETS {
            self.trend = Trend::default();
        }
    }

    pub fn end_mixing(&mut self) {
        if self.method == Method::Mixing {
            self.switch(Method::Sweeps);
        }
    }

    fn pass_price(&self) -> f64 {
        match (self.prices, self.method) {
            (Some(Prices { mixing: Some([pass, _]), .. }), Method::Mixing) => pass,
            (prices, _) => prices.map_or(0.0, |prices| prices.sweep),
        }
    }

    /// The time that the present method would need to divide the error by exp(`distance`): distance
    /// / (gain per pass) × (price of a pass). A plateau often ends by itself, so a measured gain
    /// below [`LEAST_GAIN`] raises the estimate at most to the time that has been spent so far.
    fn remaining(&self, prices: &Prices, distance: f64, omega: f64) -> f64 {
        let most_gain = if prices.sweeps_are_slow { LARGE_CLOUD_GAIN } else { f64::INFINITY };
        let (gain, distance) = match self.method {
            Method::Mixing => (prices.mixing_gain, distance),
            _ => (
                sweep_gain(omega.max(self.expected_omega)).min(most_gain),
                (distance - FINISHING_GAIN).max(distance / 4.0),
            ),
        };
        let price = |gain: f64| distance / gain.max(1e-12) * self.pass_price();
        let slowest = self.trend.gain().unwrap_or(gain).min(gain);
        price(gain.max(LEAST_GAIN)).max(price(slowest).min(self.spent))
    }

    pub fn choose(&mut self, distance: f64, omega: f64) {
        // Newton's method is judged once its plan has been seen.
        let (Some(prices), false) = (self.prices, self.method == Method::Newton) else { return };
        let remaining = self.remaining(&prices, distance, omega);
        let mixing = self.mixing_price(&prices, distance);
        let newton = prices.newton(prices.points).max(self.newton_price);
        let mixing_lags = self.method == Method::Mixing
            && self.trend.gain().is_some_and(|gain| gain < sweep_gain(omega).clamp(0.005, 0.06));
        if mixing < remaining.min(newton) {
            self.switch(Method::Mixing);
        } else if newton < remaining {
            self.instead = if mixing < remaining {
                (Method::Mixing, mixing)
            } else {
                (self.method, remaining)
            };
            self.switch(Method::Newton);
        } else if mixing_lags {
            self.end_mixing();
        }
    }

    fn switch(&mut self, method: Method) {
        self.has_mixed |= method == Method::Mixing;
        // Newton's method may yet turn out too dear, and then the trend still holds.
        if method != Method::Newton {
            self.trend = Trend::default();
        }
        self.method = method;
    }

    /// Turns to mixing before the first sweep, if sweeps at the expected ω would take longer over this
    /// `distance`.
    pub fn foresee(&mut self, distance: f64) {
        let Some(prices) = self.prices else { return };
        if self.mixing_price(&prices, distance) < self.remaining(&prices, distance, 1.0) {
            self.switch(Method::Mixing);
        }
    }

    fn mixing_price(&self, prices: &Prices, distance: f64) -> f64 {
        let mixing = prices.mixing.filter(|_| !self.has_mixed);
        mixing.map_or(f64::INFINITY, |[pass, setup]| setup + distance / prices.mixing_gain * pass)
    }

    /// Whether Newton's method still pays, now that the size of the plan is known.
    pub fn confirm_newton(&mut self, entries: f64) -> bool {
        let price = self.prices.map_or(f64::INFINITY, |prices| prices.newton(entries));
        self.newton_price = price.max(self.newton_price);
        if self.newton_price >= self.instead.1 {
            self.method = self.instead.0;
            if self.method == Method::Mixing && !self.has_mixed {
                self.switch(Method::Mixing);
            }
        }
        self.method == Method::Newton
    }

    /// Returns to sweeps. Newton's method is tried again only if it is expected to save four times
    /// the time that it, or the solve so far, has taken.
    pub fn end_newton(&mut self) {
        self.has_tried_newton = true;
        self.newton_price = 4.0 * self.newton_price.max(self.spent);
        self.switch(Method::Sweeps);
    }
}

/// What one sweep takes off the logarithm of the error. The paper's rate is ω − 1 at the best ω and
/// above.
fn sweep_gain(omega: f64) -> f64 {
    -(omega - 1.0).max(0.1).ln()
}
