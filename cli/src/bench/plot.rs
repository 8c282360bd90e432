//! The report's plots, as SVG.

use std::ops::Range;

use anyhow::Result;
use lockwork_harness::format::{figure, nanoseconds};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::contender::Contender;

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;

const WIDTH: u32 = 580;
const ROW_HEIGHT: u32 = 22;
const LABEL_WIDTH: u32 = 130;
const AXIS_HEIGHT: u32 = 26;
const FONT: (&str, u32) = ("sans-serif", 16);
const INK: RGBColor = RGBColor(31, 35, 40);
const GRID: RGBColor = RGBColor(225, 229, 234);
/// Hides the minor grid lines. Asked for none at all, plotters loops for ever on an integer axis.
const NO_LINE: RGBAColor = TRANSPARENT;
const OURS: RGBColor = RGBColor(88, 146, 209);
const BASELINE: RGBColor = RGBColor(150, 156, 163);

pub struct Bar {
    pub contender: Contender,
    pub value: f64,
    pub text: String,
    pub whiskers: Option<(f64, f64)>,
}

/// The median, a high percentile and the maximum of some times.
pub struct Span {
    pub contender: Contender,
    pub nanoseconds: [u64; 3],
}

pub struct Line {
    pub contender: Contender,
    pub values: Vec<f64>,
}

/// A labelled horizontal bar for each contender.
pub fn bars(bars: &[Bar]) -> Result<String> {
    let end = |bar: &Bar| bar.whiskers.map_or(bar.value, |(_, high)| high);
    let longest = bars.iter().map(end).fold(f64::MIN_POSITIVE, f64::max);
    draw(WIDTH, ROW_HEIGHT * bars.len() as u32, |canvas| {
        let plot = label_rows(canvas, bars.iter().map(|bar| bar.contender))?;
        let chart = ChartBuilder::on(&plot)
            .margin_right(70)
            .build_cartesian_2d(0.0..longest, rows(bars.len()))?;
        let area = chart.plotting_area();
        for (bar, y) in bars.iter().zip((0..).map(f64::from)) {
            let corners = [(0.0, y - 0.36), (bar.value, y + 0.36)];
            area.draw(&Rectangle::new(corners, colour(bar.contender).filled()))?;
            if let Some((low, high)) = bar.whiskers {
                area.draw(&ErrorBar::new_horizontal(
                    y,
                    low,
                    bar.value,
                    high,
                    INK.filled(),
                    5,
                ))?;
            }
            let text = Text::new(bar.text.clone(), (7, 0), style(HPos::Left));
            area.draw(&(EmptyElement::at((end(bar), y)) + text))?;
        }
        Ok(())
    })
}

/// A row for each contender, on a logarithmic time axis.
pub fn spans(spans: &[Span]) -> Result<String> {
    let times = |span: &Span| span.nanoseconds.map(|time| time.max(1) as f64);
    let axis = decades(spans.iter().flat_map(times)).log_scale();
    draw(
        WIDTH,
        ROW_HEIGHT * spans.len() as u32 + AXIS_HEIGHT,
        |canvas| {
            let plot = label_rows(canvas, spans.iter().map(|span| span.contender))?;
            let mut chart = ChartBuilder::on(&plot)
                .margin_right(30)
                .x_label_area_size(AXIS_HEIGHT)
                .build_cartesian_2d(axis, rows(spans.len()))?;
            let label = |time: &f64| {
                nanoseconds(time.round() as u64)
                    .replace(".00 ", " ")
                    .replace(".0 ", " ")
            };
            let mut mesh = chart.configure_mesh();
            mesh.disable_y_mesh()
                .light_line_style(NO_LINE)
                .bold_line_style(GRID)
                .axis_style(BASELINE);
            mesh.label_style(FONT)
                .x_labels(9)
                .x_label_formatter(&label)
                .draw()?;
            let area = chart.plotting_area();
            for (span, y) in spans.iter().zip((0..).map(f64::from)) {
                let ([median, high, longest], colour) = (times(span), colour(span.contender));
                area.draw(&PathElement::new(
                    [(median, y), (longest, y)],
                    colour.stroke_width(2),
                ))?;
                area.draw(&Rectangle::new(
                    [(median, y - 0.25), (high, y + 0.25)],
                    colour.filled(),
                ))?;
                area.draw(&Circle::new((median, y), 3, INK.filled()))?;
            }
            Ok(())
        },
    )
}

/// A line for each contender across the thread counts, on a logarithmic axis, with a legend.
pub fn lines(threads: &[usize], lines: &[Line]) -> Result<String> {
    let axis = decades(lines.iter().flat_map(|line| line.values.iter().copied()));
    let height = (ROW_HEIGHT * lines.len() as u32 + 20).max(440);
    draw(2 * WIDTH, height, |canvas| {
        let (plot, legend) = canvas.split_horizontally(2 * WIDTH - LABEL_WIDTH - 50);
        let mut chart = ChartBuilder::on(&plot)
            .margin(12)
            .x_label_area_size(46)
            .y_label_area_size(64)
            .build_cartesian_2d(0..threads.len() - 1, axis.clone().log_scale())?;
        let (count, rate) = (|&x: &usize| threads[x].to_string(), |&y: &f64| figure(y));
        let mut mesh = chart.configure_mesh();
        mesh.light_line_style(NO_LINE)
            .bold_line_style(GRID)
            .axis_style(BASELINE)
            .label_style(FONT);
        mesh.x_desc("threads").x_labels(threads.len());
        mesh.x_label_formatter(&count)
            .y_label_formatter(&rate)
            .draw()?;

        // The legend lists the lines in the order in which they reach it.
        let mut order: Vec<_> = lines.iter().enumerate().collect();
        order.sort_by(|(_, a), (_, b)| {
            b.values[threads.len() - 1].total_cmp(&a.values[threads.len() - 1])
        });
        for (rank, (index, line)) in order.into_iter().enumerate() {
            let pen = match line.contender {
                Contender::PTHREAD => INK.stroke_width(3),
                _ => hue(index, lines.len()).stroke_width(2),
            };
            let points = line
                .values
                .iter()
                .map(|value| value.max(axis.start))
                .enumerate();
            chart.draw_series(LineSeries::new(points, pen.filled()).point_size(3))?;
            let y = 20 + (ROW_HEIGHT as usize * rank) as i32;
            legend.draw(&PathElement::new([(10, y), (34, y)], pen.stroke_width(4)))?;
            legend.draw_text(&line.contender.to_string(), &style(HPos::Left), (42, y))?;
        }
        Ok(())
    })
}

fn draw(width: u32, height: u32, paint: impl FnOnce(&Canvas) -> Result<()>) -> Result<String> {
    let mut svg = String::new();
    {
        let canvas = SVGBackend::with_string(&mut svg, (width, height)).into_drawing_area();
        paint(&canvas)?;
        canvas.present()?;
    }
    Ok(svg)
}

/// Writes the names down the left of `canvas`, and returns the rest of it.
fn label_rows<'a>(
    canvas: &Canvas<'a>,
    names: impl Iterator<Item = Contender>,
) -> Result<Canvas<'a>> {
    for (name, row) in names.zip(0..) {
        let place = (
            LABEL_WIDTH as i32 - 8,
            (ROW_HEIGHT * row + ROW_HEIGHT / 2) as i32,
        );
        canvas.draw_text(&name.to_string(), &style(HPos::Right), place)?;
    }
    Ok(canvas.split_horizontally(LABEL_WIDTH).1)
}

/// A vertical axis with row 0 at the top.
fn rows(count: usize) -> Range<f64> {
    count as f64 - 0.5..-0.5
}

/// The powers of ten that enclose those of `values` that are positive.
fn decades(values: impl Iterator<Item = f64>) -> Range<f64> {
    let powers = values
        .filter(|&value| value > 0.0)
        .map(|value| value.log10().floor() as i32);
    let powers: Vec<_> = powers.collect();
    let [low, high] = [powers.iter().min(), powers.iter().max()].map(|power| *power.unwrap_or(&0));
    10f64.powi(low)..10f64.powi(high + 1)
}

fn colour(contender: Contender) -> RGBColor {
    if contender == Contender::PTHREAD {
        BASELINE
    } else {
        OURS
    }
}

/// One of `count` evenly spaced hues. Neighbours differ in lightness too, and all show on white.
fn hue(index: usize, count: usize) -> HSLColor {
    let lightness = if index.is_multiple_of(2) { 0.3 } else { 0.5 };
    HSLColor(index as f64 / count as f64, 0.75, lightness)
}

fn style(anchor: HPos) -> TextStyle<'static> {
    FONT.into_font()
        .color(&INK)
        .pos(Pos::new(anchor, VPos::Center))
}
