//! While a solve runs: the progress bar, and Ctrl-C.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use sinkhorn_wgpu::Progress;

use crate::interrupt;
use crate::summary::number;

const BAR_STEPS: u64 = 1000;
/// Also the wait before the first drawing, so that a quick solve shows no flicker.
const REDRAW_AFTER: Duration = Duration::from_millis(100);

pub struct Monitor {
    /// On standard error, and hidden unless that is a terminal.
    bar: ProgressBar,
    tolerance: f64,
    is_exact: bool,
    drawn: Cell<Instant>,
}

impl Monitor {
    /// From here on, Ctrl-C asks the solve to stop.
    pub fn start(tolerance: f64) -> Self {
        interrupt::stop_solve_first();
        let style = ProgressStyle::with_template("{elapsed:>3} [{bar:20}] {wide_msg}")
            .expect("the template is valid");
        let bar = ProgressBar::new(BAR_STEPS).with_style(style.progress_chars("=> "));
        Self { bar, tolerance, is_exact: false, drawn: Cell::new(Instant::now()) }
    }

    /// For an exact solve, whose marginal error is the share of the mass that has no place yet.
    pub fn start_exact() -> Self {
        let mut monitor = Self::start(1e-6);
        monitor.is_exact = true;
        monitor
    }

    pub fn update(&self, progress: &Progress) -> ControlFlow<()> {
        if interrupt::is_requested() {
            return ControlFlow::Break(());
        }
        if self.drawn.get().elapsed() >= REDRAW_AFTER {
            self.drawn.set(Instant::now());
            self.draw(progress);
        }
        ControlFlow::Continue(())
    }

    fn draw(&self, progress: &Progress) {
        // Convergence is linear, so the digits gained measure the time spent.
        let digits = match progress.warming_up {
            true => 0.0,
            false => (progress.marginal_error.ln() / self.tolerance.ln()).clamp(0.0, 1.0),
        };
        let running = progress.total - progress.finished;
        let done = (progress.finished as f64 + digits * running as f64) / progress.total as f64;
        let error = number(progress.marginal_error, 2);
        let mut message = format!("iteration {}, ", progress.iterations);
        message += &match self.is_exact && !progress.warming_up {
            true if progress.marginal_error == 0.0 => "improving the plan".to_owned(),
            true => format!("{error} of the mass to place"),
            false => format!("error {error}, ω {:.3}", progress.omega),
        };
        if progress.warming_up {
            message += ", warming up";
        }
        if progress.total > 1 {
            message += &format!(", {} of {} done", progress.finished, progress.total);
        }
        self.bar.set_message(message);
        self.bar.set_position(self.bar.position().max((done * BAR_STEPS as f64) as u64));
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
