//! `--plot`: the marginal error above ω, by iteration.

use std::error::Error;

use plotters::prelude::*;
use sinkhorn_wgpu::{Report, Sample};

/// Okabe and Ito's palette, which survives colour blindness. A batch shows as many problems.
const COLORS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];
const GRID: RGBColor = RGBColor(228, 228, 228);
const FONT: (&str, u32) = ("sans-serif", 16);

/// The plot as SVG. Of a large batch it shows the problems that took longest.
pub fn draw(reports: &[&Report], tolerance: f64) -> Result<String, Box<dyn Error>> {
    let mut shown: Vec<_> = reports.iter().copied().enumerate().collect();
    shown.sort_by_key(|(_, report)| std::cmp::Reverse(report.iterations));
    shown.truncate(COLORS.len());
    let longest = shown.first().map_or(1, |(_, report)| report.iterations.max(1));
    // An axis of integers overflows in plotters when it is to have no light grid lines.
    let end = f64::from(longest);
    let ticks = longest.min(10) as usize + 1;
    let whole = |iteration: &f64| format!("{iteration:.0}");
    shown.sort_by_key(|(index, _)| *index);

    let decades = |error: f64| error.log10().clamp(-17.0, 17.0);
    let samples = shown.iter().flat_map(|(_, report)| &report.history);
    let errors =
        samples.clone().map(|sample| sample.marginal_error).chain([tolerance]).map(decades);
    let lowest = (errors.clone().fold(f64::INFINITY, f64::min) - 0.1).floor();
    let highest = errors.fold(0.0, f64::max).ceil();
    let lowest_omega = if samples.clone().any(|sample| sample.omega < 1.0) { 0.0 } else { 0.95 };

    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, (800, 600)).into_drawing_area();
        page.fill(&WHITE)?;
        let (top, bottom) = page.split_vertically(380);
        let panel = |area, x_labels| {
            let mut builder = ChartBuilder::on(area);
            builder.margin(12).margin_right(28).y_label_area_size(68).x_label_area_size(x_labels);
            builder
        };
        let mut errors = panel(&top, 20).build_cartesian_2d(0.0..end, lowest..highest)?;
        errors
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .label_style(FONT)
            .x_labels(ticks)
            .x_label_formatter(&whole)
            .y_labels(((highest - lowest) as usize + 1).min(12))
            .y_label_formatter(&|exponent| format!("1e{exponent:.0}"))
            .y_desc("marginal error")
            .draw()?;
        let mut omegas = panel(&bottom, 42).build_cartesian_2d(0.0..end, lowest_omega..2.0)?;
        omegas
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .label_style(FONT)
            .x_labels(ticks)
            .x_label_formatter(&whole)
            .y_labels(6)
            .x_desc("iteration")
            .y_desc("ω")
            .draw()?;

        let key = |style: ShapeStyle| move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style);
        let level = [(0.0, decades(tolerance)), (end, decades(tolerance))];
        errors
            .draw_series(LineSeries::new(level, BLACK))?
            .label("tolerance")
            .legend(key(BLACK.into()));
        for (&(index, report), color) in shown.iter().zip(COLORS) {
            let history: Vec<_> =
                report.history.iter().filter(|sample| !sample.marginal_error.is_nan()).collect();
            let point =
                |sample: &&Sample| (f64::from(sample.iteration), decades(sample.marginal_error));
            let solid = color.stroke_width(2);
            let faint = color.mix(0.35).stroke_width(2);

            // An error at a larger ε is that of another problem, so the warm-up is drawn apart.
            let warmup = history.partition_point(|sample| sample.epsilon > report.epsilon);
            let line = errors
                .draw_series(LineSeries::new(history.iter().take(warmup + 1).map(point), faint))?;
            if warmup > 0 && reports.len() == 1 {
                line.label("warm-up, at a larger ε").legend(key(faint));
            }
            let name = match reports.len() {
                1 => format!("ε = {}", crate::summary::number(report.epsilon, 3)),
                _ => format!("problem {index}"),
            };
            errors
                .draw_series(LineSeries::new(history[warmup..].iter().map(point), solid))?
                .label(name)
                .legend(key(solid));
            errors.draw_series(
                history.last().map(|last| Circle::new(point(last), 4, color.filled())),
            )?;

            // A sample's ω held since the sample before it.
            let starts = [0].into_iter().chain(history.iter().map(|sample| sample.iteration));
            let steps = history.iter().zip(starts).flat_map(|(sample, start)| {
                [start, sample.iteration].map(|iteration| (f64::from(iteration), sample.omega))
            });
            omegas.draw_series(LineSeries::new(steps, solid))?;
        }
        errors
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperRight)
            .background_style(WHITE.mix(0.85))
            .label_font(FONT)
            .draw()?;
        page.present()?;
    }
    Ok(svg)
}
