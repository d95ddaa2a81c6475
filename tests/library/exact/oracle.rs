//! An exact solver that shares nothing with the library's: it sends mass along the cheapest path, which
//! Bellman and Ford's method finds, until all is sent.

use sinkhorn_wgpu::Matrix;

/// The least cost of moving this mass, or `None` if it cannot be moved.
pub fn least_cost(costs: &Matrix, weights: &[Vec<f64>; 2], mass: f64) -> Option<f64> {
    let [mut to_send, mut room] = weights.clone();
    let (m, n) = (costs.rows(), costs.columns());
    let pairs = || (0..m).flat_map(|i| (0..n).map(move |j| (i, j)));
    let mut plan = vec![vec![0.0; n]; m];
    let mut left = mass;
    while left > 1e-14 * mass {
        let mut rows: Vec<_> = to_send
            .iter()
            .map(|&own| (if own > 0.0 { 0.0 } else { f64::INFINITY }, None))
            .collect();
        let mut columns = vec![(f64::INFINITY, 0); n];
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for (i, j) in pairs().filter(|&pair| costs[pair].is_finite()) {
                let cost = costs[(i, j)];
                let is_shorter = |new: f64, old: f64| new + 1e-14 * (new.abs() + cost.abs()) < old;
                if is_shorter(rows[i].0 + cost, columns[j].0) {
                    columns[j] = (rows[i].0 + cost, i);
                    has_changed = true;
                }
                if plan[i][j] > 0.0 && is_shorter(columns[j].0 - cost, rows[i].0) {
                    rows[i] = (columns[j].0 - cost, Some(j));
                    has_changed = true;
                }
            }
        }
        let open = (0..n).filter(|&j| room[j] > 0.0 && columns[j].0.is_finite());
        let end = open.min_by(|&j, &k| columns[j].0.total_cmp(&columns[k].0))?;
        let mut path = vec![(columns[end].1, end, 1.0)];
        let mut row = columns[end].1;
        while let Some(j) = rows[row].1 {
            path.extend([(row, j, -1.0), (columns[j].1, j, 1.0)]);
            row = columns[j].1;
            assert!(path.len() <= 2 * (m + n), "the oracle has met a negative cycle");
        }
        let undone = path.iter().filter(|step| step.2 < 0.0).map(|&(i, j, _)| plan[i][j]);
        let amount = undone.fold(left.min(to_send[row]).min(room[end]), f64::min);
        for (i, j, sign) in path {
            plan[i][j] += sign * amount;
        }
        to_send[row] -= amount;
        room[end] -= amount;
        left -= amount;
    }
    let used = pairs().filter(|&(i, j)| plan[i][j] > 0.0);
    Some(used.map(|(i, j)| plan[i][j] * costs[(i, j)]).sum())
}
