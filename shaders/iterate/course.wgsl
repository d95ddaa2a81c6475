// What a problem that goes ALONE decides between two words from the host: when a stage of the warm-up
// has ended, when to finish with plain steps, and when to stop. These are the twins of the rules in
// src/control/warmup.rs and src/control/relaxation/adaptive.rs. Only the host estimates ϑ².

// The iterations of a leg, after each of which verdict.wgsl steers.
const LEG = 3u;
const STAGE_RISE = 0.6;
const HIGHEST_OMEGA = 1.995;
const FINISH_STEPS = 3u;

// What the host has said.
struct Heading {
    omega: f32,
    goal: f32,
    stages: u32,
    stage_goal: f32,
    finish: f32,
}

fn heading_of(problem: u32) -> Heading {
    let entry = &table.problems[problem];
    return Heading((*entry).omega, (*entry).goal, (*entry).stages, (*entry).stage_goal, (*entry).finish);
}

fn relaxed_omega(heading: Heading, course: Course) -> f32 {
    let passed = f32(heading.stages - course.stages_left);
    return min(2.0 - (2.0 - heading.omega) * exp2(passed * log2(STAGE_RISE)), HIGHEST_OMEGA);
}

fn omega_now(heading: Heading, course: Course, restarts: bool) -> f32 {
    let omega = select(relaxed_omega(heading, course), 1.0, course.plain_left > 0u);
    return select(omega, course.restart_omega, restarts);
}

// After this many more iterations, a restart counted as one, the error is `error`.
fn steer(heading: Heading, course: Course, iterations: u32, error: f32) -> Course {
    var next = course;
    next.done += iterations;
    next.gates &= ~(RESTARTING | SAVING);
    let omega = relaxed_omega(heading, course);
    if course.stages_left > 0u {
        if error < heading.stage_goal {
            // ε falls to a quarter, and g is extrapolated linearly in it.
            let lead = 0.25 * f32(course.has_previous);
            next = Course(next.gates | RESTARTING | SAVING, next.done, 4.0 + 4.0 * lead, -16.0 * lead, 1.0, course.stages_left - 1u, 1u, 0u, 0u);
        }
    } else if error < heading.goal {
        next.gates &= CHOSEN;
    } else if course.plain_left > iterations {
        next.plain_left -= iterations;
    } else if course.plain_left > 0u {
        let shortfall = 1.2 * min(error / max(heading.goal, 1e-20), 1e6);
        next.plain_left = 0u;
        next.wait_left = u32(max(ceil(acosh(max(shortfall, 1.0)) / -log(max(omega - 1.0, 1e-3))), 2.0));
    } else if course.wait_left > iterations {
        next.wait_left -= iterations;
    } else if course.wait_left > 0u || error * (2.0 - omega) < heading.finish {
        next.plain_left = FINISH_STEPS;
        next.wait_left = 0u;
    }
    return next;
}
