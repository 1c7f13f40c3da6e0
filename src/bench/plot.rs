//! Drawing one sweep as SVG: a panel for each kind of traffic, a curve for each profile.

use super::sensitivity::{Curve, SPAN_DB, Sweep};
use plotters::prelude::*;
use std::error::Error;

/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 0, 0),
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
];

const LEAST_PERCENT: f64 = 0.1;

pub fn draw(sweep: &Sweep, curves: &[Curve]) -> Result<String, Box<dyn Error>> {
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, (1080, 360)).into_drawing_area();
    page.fill(&WHITE)?;
    let rows: Vec<_> = curves.chunk_by(|a, b| a.traffic == b.traffic).collect();
    let levels = f64::from(sweep.lowest_db)..f64::from(sweep.lowest_db + SPAN_DB);
    for (panel, row) in page.split_evenly((1, rows.len())).into_iter().zip(rows) {
        let mut chart = ChartBuilder::on(&panel)
            .caption(row[0].traffic, ("sans-serif", 20))
            .margin(10)
            .x_label_area_size(40)
            .y_label_area_size(48)
            .build_cartesian_2d(levels.clone(), (LEAST_PERCENT..100.0).log_scale())?;
        let plain = |value: &f64| format!("{}", (value * 10.0).round() / 10.0);
        chart
            .configure_mesh()
            .max_light_lines(0)
            .label_style(("sans-serif", 15))
            .x_desc(format!("{}, dB", sweep.axis))
            .y_desc("Lost, %")
            .x_label_formatter(&plain)
            .y_label_formatter(&plain)
            .draw()?;
        for (curve, colour) in row.iter().zip(COLOURS.into_iter().cycle()) {
            let points = curve.points.iter().map(|point| (point.db, 100.0 * point.lost));
            let style = colour.stroke_width(2);
            chart
                .draw_series(LineSeries::new(
                    points.filter(|point| point.1 >= LEAST_PERCENT),
                    style,
                ))?
                .label(&curve.profile)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperRight)
            .label_font(("sans-serif", 14))
            .background_style(WHITE.mix(0.85))
            .draw()?;
    }
    page.present()?;
    drop(page);
    Ok(svg)
}
