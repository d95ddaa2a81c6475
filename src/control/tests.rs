//! The controller against made-up measurements.

use super::stopping::{ErrorEstimate, Stall};
use super::warmup::Warmup;
use super::{Controller, STRIDE, Settings, Start};
use crate::error::Status;
use crate::geometry::Metric;
use crate::problem::ProblemStats;
use crate::protocol::{Arithmetic, Burst, Measurement, Sums};

/// Costs of about 1.
fn stats(epsilon: f64) -> ProblemStats {
    let unseen = ProblemStats::of_unseen_points(Metric::Squared, 2, epsilon, [f64::INFINITY; 2]);
    ProblemStats { typical_cost: 1.0, heaviest: 0.0, ..unseen }
}

fn controller(epsilon: f64, settings: Settings) -> Controller {
    Controller::new(stats(epsilon), &settings, Start::Cold)
}

/// Answers the next burst with this error, in f32 and with potentials of this size.
fn answer(controller: &mut Controller, error: f64, size: f64) -> Burst {
    let burst = controller.next_burst(STRIDE);
    let sides = [Sums { mass: 1.0, error: error / 2.0, size: size / 2.0, ..Sums::default() }; 2];
    controller.observe(&Measurement {
        iterations: burst.iterations,
        sides,
        arithmetic: Arithmetic::SINGLE,
        device_progress: None,
    });
    burst
}

fn ending(mut controller: Controller, error: f64, size: f64) -> (Status, u32) {
    while !controller.is_finished() {
        answer(&mut controller, error, size);
    }
    (controller.report().status, controller.report().iterations)
}

#[test]
fn the_warmup_extrapolates_a_potential_that_is_linear_in_epsilon() {
    let in_units = |epsilon: f64| (3.0 + 5.0 * epsilon) / epsilon;
    let mut warmup = Warmup::new(&stats(1e-4), 100);
    let mut epsilons = vec![warmup.epsilon(), warmup.advance(false).epsilon];
    while warmup.is_running() {
        let (restart, [.., before, last]) = (warmup.advance(false), &epsilons[..]) else {
            panic!()
        };
        let start = restart.keep * in_units(*last) + restart.previous * in_units(*before);
        assert!((start / in_units(restart.epsilon) - 1.0).abs() < 1e-12);
        epsilons.push(restart.epsilon);
    }
    assert!(
        epsilons[0] >= 0.15 && epsilons.len() > 4 && epsilons.last() == Some(&1e-4),
        "{epsilons:?}"
    );
}

#[test]
fn a_handover_during_the_warmup_does_not_extrapolate_from_the_potential_it_lost() {
    let mut controller = controller(1e-6, Settings::default());
    controller.refinable = true;
    for _ in 0..2 {
        let _ = answer(&mut controller, 1e-4, 1.0);
    }
    answer(&mut controller, 0.5, 1e6);
    assert!(controller.wants_refining());
    controller.refine();
    let resumed = answer(&mut controller, 1e-4, 1.0).restart.unwrap();
    let next = controller.next_burst(STRIDE).restart.unwrap();
    assert_eq!((next.keep, next.previous), (resumed.epsilon / next.epsilon, 0.0));
}

#[test]
fn a_solve_that_takes_over_during_the_warmup_goes_on_with_it() {
    let mut first = controller(1e-6, Settings::default());
    let reached = [(); 2].map(|()| answer(&mut first, 1e-4, 1.0).restart.unwrap().epsilon)[1];
    let restart = Controller::new(stats(1e-6), &Settings::default(), first.warm_start())
        .next_burst(STRIDE)
        .restart;
    assert_eq!(restart.map(|restart| (restart.epsilon, restart.keep)), Some((reached, 1.0)));
}

#[test]
fn an_error_counts_only_at_the_last_epsilon_and_with_its_rounding() {
    let settings = || Settings::default().max_iterations(100);
    let mut warming = controller(1e-4, settings());
    answer(&mut warming, 0.0, 1.0);
    assert!(!warming.is_finished());
    assert_eq!(ending(controller(1.0, settings()), 9e-4, 1.0).0, Status::Converged);
    assert_eq!(ending(controller(1.0, settings()), 0.5, 1.0), (Status::MaxIterations, 100));
    assert_eq!(ending(controller(1.0, settings()), 0.0, 1e5).0, Status::Stalled);
}

#[test]
fn a_cancelled_warmup_jumps_to_the_last_epsilon_for_one_iteration() {
    let mut controller = controller(1e-4, Settings::default());
    answer(&mut controller, 0.5, 1.0);
    controller.cancel();
    let burst = answer(&mut controller, 0.5, 1.0);
    assert_eq!((burst.iterations, burst.restart.unwrap().epsilon), (1, 1e-4));
    assert!(controller.is_finished() && controller.report().status == Status::Cancelled);
}

#[test]
fn only_an_error_near_the_rounding_stalls_for_lack_of_progress() {
    for (measured, stalls) in [(4e-5, true), (1e-3, false)] {
        let mut stall = Stall::default();
        let estimate = ErrorEstimate { measured, floor: 1e-5, hidden: 1e-5, unavoidable: 0.0 };
        let first = (1..1000).find(|&iteration| stall.observe(&estimate, iteration, 2e-5));
        assert_eq!(first, stalls.then_some(42));
    }
}
