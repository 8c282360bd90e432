//! A chart as SVG: throughput, transfers and the longest wait, against the number of cores.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use crate::studies::sweep::Chart;
use crate::trial::Figures;

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;

const SIZE: (u32, u32) = (1140, 370);
const LEGEND_HEIGHT: u32 = 36;
const FONT: (&str, u32) = ("sans-serif", 16);
const GRID: RGBColor = RGBColor(225, 229, 234);
/// Grey for glibc, then Okabe and Ito's colours, which the colour-blind can tell apart, and one more.
const COLOURS: [RGBColor; 9] = [
    RGBColor(150, 156, 163),
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
    RGBColor(0, 158, 115),
    RGBColor(86, 180, 233),
    RGBColor(120, 70, 170),
];

pub fn plot(chart: &Chart) -> Result<String> {
    let unit = chart.family.unit;
    let mut svg = String::new();
    {
        let canvas = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        canvas.fill(&WHITE)?;
        let (legend, panels) = canvas.split_vertically(LEGEND_HEIGHT);
        draw_legend(&legend, chart)?;
        let panels = panels.split_evenly((1, 3));
        let title = format!("Millions of {unit}s a second");
        draw_panel(&panels[0], chart, &title, 1e-3, |point| point.rate)?;
        let title = format!("Cache-line transfers for each {unit}");
        draw_panel(&panels[1], chart, &title, 0.1, |point| point.transfers)?;
        let title = "Longest wait, µs";
        draw_panel(&panels[2], chart, title, 0.1, |point| point.longest_wait_us)?;
        canvas.present()?;
    }
    Ok(svg)
}

fn style(curve: usize) -> ShapeStyle {
    let width = if curve == 0 { 5 } else { 2 };
    COLOURS[curve % COLOURS.len()].stroke_width(width)
}

fn draw_legend(canvas: &Canvas, chart: &Chart) -> Result<()> {
    let (mut x, y) = (16, LEGEND_HEIGHT as i32 / 2);
    for (place, curve) in chart.curves.iter().enumerate() {
        canvas.draw(&PathElement::new([(x, y), (x + 22, y)], style(place)))?;
        canvas.draw(&Text::new(&*curve.lock, (x + 28, y - 7), FONT))?;
        x += 46 + 7 * curve.lock.len() as i32;
    }
    Ok(())
}

/// Both axes are logarithmic. A value under `floor` is drawn there.
fn draw_panel(
    canvas: &Canvas,
    chart: &Chart,
    title: &str,
    floor: f64,
    figure: fn(&Figures) -> f64,
) -> Result<()> {
    let value = |point: &Figures| figure(point).max(floor);
    let values = chart
        .curves
        .iter()
        .flat_map(|curve| &curve.points)
        .map(value);
    let (low, high) = values.fold((f64::MAX, floor), |(a, b), v| (a.min(v), b.max(v)));
    let cores = chart.cores.iter().map(|&count| count as f64);
    let (first, last) = (chart.cores[0], chart.cores[chart.cores.len() - 1]);
    let x_axis = (0.95 * first as f64..1.05 * last as f64).log_scale();
    let y_axis = (low / 1.3..high * 1.3).log_scale();

    let mut panel = ChartBuilder::on(canvas)
        .caption(title, ("sans-serif", 18))
        .margin(8)
        .x_label_area_size(42)
        .y_label_area_size(48)
        .build_cartesian_2d(
            x_axis.with_key_points(cores.clone().collect()),
            y_axis.with_key_points(ticks(low / 1.3, high * 1.3)),
        )?;
    let label = |value: &f64| format!("{}", *value as f32);
    panel
        .configure_mesh()
        .bold_line_style(GRID)
        .light_line_style(TRANSPARENT)
        .label_style(FONT)
        .x_label_formatter(&label)
        .y_label_formatter(&label)
        .x_desc("simulated cores")
        .draw()?;
    for (place, curve) in chart.curves.iter().enumerate() {
        let points = cores.clone().zip(curve.points.iter().map(value));
        panel.draw_series(LineSeries::new(points, style(place).filled()).point_size(2))?;
    }
    Ok(())
}

/// Powers of ten, with twos and fives between if there is room.
fn ticks(low: f64, high: f64) -> Vec<f64> {
    let digits: &[f64] = if high / low < 1e3 {
        &[1., 2., 5.]
    } else {
        &[1.]
    };
    let all = (-4..8).flat_map(|power| digits.iter().map(move |d| d * 10f64.powi(power)));
    all.filter(|tick| (low..=high).contains(tick)).collect()
}
