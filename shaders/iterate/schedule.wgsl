// What a problem that goes SCHEDULED decides between two words from the host: when a stage of the warm-up
// has ended, when to finish with plain steps, and when to stop. These are the twins of the rules in
// src/control/warmup.rs and src/control/relaxation/adaptive.rs. Only the host estimates ϑ².

// The iterations of a leg, after each of which verdict.wgsl steers.
const STEERING_INTERVAL = 3u;
const STAGE_RISE = 0.6;
const HIGHEST_OMEGA = 1.995;
const FINISH_STEPS = 3u;

// What the host has said.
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
            // ε falls to a quarter, and g is extrapolated linearly in it.
            let lead = 0.25 * f32(loop_state.has_previous);
            next = LoopState(next.gates | RESTARTING | SAVING, next.done, 4.0 + 4.0 * lead, -16.0 * lead, 1.0, loop_state.stages_left - 1u, 1u, 0u, 0u);
        }
    } else if error < schedule.goal {
        next.gates &= CHOSEN;
    } else if loop_state.plain_left > iterations {
        next.plain_left -= iterations;
    } else if loop_state.plain_left > 0u {
        let shortfall = 1.2 * min(error / max(schedule.goal, 1e-20), 1e6);
        next.plain_left = 0u;
        next.wait_left = u32(max(ceil(acosh(max(shortfall, 1.0)) / -log(max(omega - 1.0, 1e-3))), 2.0));
    } else if loop_state.wait_left > iterations {
        next.wait_left -= iterations;
    } else if loop_state.wait_left > 0u || error * (2.0 - omega) < schedule.finish {
        next.plain_left = FINISH_STEPS;
        next.wait_left = 0u;
    }
    return next;
}
