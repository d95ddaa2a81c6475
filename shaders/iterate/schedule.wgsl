// What the device decides for a SCHEDULED problem between two bursts from the host: when a stage of the
// warm-up has ended, when to finish with plain steps, and when to stop. Only the host estimates ϑ².
//
// The rules are the twins of those in src/control/warmup.rs and src/control/relaxation/adaptive.rs, which
// explain them. A test in adaptive.rs holds each of these constants against the host's.

// The iterations between two calls of `steer` by verdict.wgsl.
const STEERING_INTERVAL = 3u;
const STAGE_RATIO: f32 = 4.0;
const STAGE_RISE: f32 = 0.6;
const HIGHEST_OMEGA: f32 = 1.995;
const FINISH_STEPS = 3u;
const RETRY_MARGIN: f32 = 1.2;
const FEWEST_RETRY_STEPS = 2u;

// What the host has set for the burst; see `Schedule` in src/protocol.rs.
struct Schedule {
    omega: f32,
    goal: f32,
    stages: u32,
    stage_goal: f32,
    finish: f32,
}

fn schedule_of(problem: u32) -> Schedule {
    let entry = &table.problems[problem];
    return Schedule((*entry).omega, (*entry).goal, (*entry).stages, (*entry).stage_goal, (*entry).finish);
}

fn relaxed_omega(schedule: Schedule, loop_state: LoopState) -> f32 {
    let passed = f32(schedule.stages - loop_state.stages_left);
    return min(2.0 - (2.0 - schedule.omega) * exp2(passed * log2(STAGE_RISE)), HIGHEST_OMEGA);
}

fn omega_now(schedule: Schedule, loop_state: LoopState, restarts: bool) -> f32 {
    let omega = select(relaxed_omega(schedule, loop_state), 1.0, loop_state.plain_left > 0u);
    return select(omega, loop_state.restart_omega, restarts);
}

// After this many more iterations, a restart counted as one, the error is `error`.
fn steer(schedule: Schedule, loop_state: LoopState, iterations: u32, error: f32) -> LoopState {
    var next = loop_state;
    next.done += iterations;
    next.gates &= ~(RESTARTING | SAVING);
    let omega = relaxed_omega(schedule, loop_state);
    if loop_state.stages_left > 0u {
        if error < schedule.stage_goal {
            // ε falls by STAGE_RATIO. g is extrapolated linearly in ε, and then put in units of the new ε.
            let lead = f32(loop_state.has_previous) / STAGE_RATIO;
            let keep = (1.0 + lead) * STAGE_RATIO;
            let previous = -lead * STAGE_RATIO * STAGE_RATIO;
            next = LoopState(next.gates | RESTARTING | SAVING, next.done, keep, previous, 1.0, loop_state.stages_left - 1u, 1u, 0u, 0u);
        }
    } else if error < schedule.goal {
        next.gates &= CHOSEN;
    } else if loop_state.plain_left > iterations {
        next.plain_left -= iterations;
    } else if loop_state.plain_left > 0u {
        let shortfall = RETRY_MARGIN * min(error / max(schedule.goal, 1e-20), 1e6);
        next.plain_left = 0u;
        next.wait_left = u32(max(ceil(acosh(max(shortfall, 1.0)) / -log(max(omega - 1.0, 1e-3))), f32(FEWEST_RETRY_STEPS)));
    } else if loop_state.wait_left > iterations {
        next.wait_left -= iterations;
    } else if loop_state.wait_left > 0u || error * (2.0 - omega) < schedule.finish {
        next.plain_left = FINISH_STEPS;
        next.wait_left = 0u;
    }
    return next;
}
