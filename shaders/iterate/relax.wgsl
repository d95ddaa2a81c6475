// The relaxed update of one potential: the twin of src/backend/host/safeguard.rs.

const LN_2 = 0.6931471805599453;

// κ·value, kept finite.
fn soften(kappa: f32, value: f32) -> f32 {
    let most = LARGEST / max(kappa, 1.0);
    return kappa * clamp(value, -most, most);
}

fn relax(current: f32, exact: f32, omega: f32, kappa: f32, safeguard: bool) -> f32 {
    let step = exact - current;
    let x = LN_2 * select(-soften(kappa, step), step, step > 0.0);
    var factor = omega - 1.0;
    if safeguard {
        // log(1 + x)/x. Where the logarithm would round badly, a close lower bound stands in.
        let large = max(x, 0.05);
        factor = min(factor, select(log(1.0 + large) / large, 2.0 / (2.0 + x), x < 0.05));
    }
    return clamp(exact + factor * step, -LARGEST, LARGEST);
}
