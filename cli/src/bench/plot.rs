//! The report's plots, as SVG.

use std::ops::Range;

use anyhow::Result;
use lockwork_harness::format::{figure, nanoseconds};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::contender::Contender;
use super::family::Family;

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;

const WIDTH: u32 = 580;
/// Three of these fit side by side.
const PANEL: (u32, u32) = (390, 380);
const NAME_HEIGHT: i32 = 15;
const ROW_HEIGHT: u32 = 22;
const LABEL_WIDTH: u32 = 130;
const AXIS_HEIGHT: u32 = 26;
const FONT: (&str, u32) = ("sans-serif", 16);
const INK: RGBColor = RGBColor(31, 35, 40);
const GRID: RGBColor = RGBColor(225, 229, 234);
/// Hides the minor grid lines. Asked for none at all, plotters loops for ever on an integer axis.
const NO_LINE: RGBAColor = TRANSPARENT;
const DEFAULT: RGBColor = RGBColor(9, 105, 218);
/// Unlike each other, `INK` and `DEFAULT`, and dark enough to write in.
const HUES: [RGBColor; 6] = [
    RGBColor(222, 120, 0),
    RGBColor(20, 145, 80),
    RGBColor(160, 70, 200),
    RGBColor(210, 40, 60),
    RGBColor(0, 155, 170),
    RGBColor(135, 100, 50),
];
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

/// The logarithmic axis that has room for all of `lines`.
pub fn axis_for(lines: &[Line]) -> Range<f64> {
    decades(lines.iter().flat_map(|line| line.values.iter().copied()))
}

/// A line for each contender across the thread counts, with its name at its end.
pub fn lines(threads: &[usize], lines: &[&Line], axis: Range<f64>) -> Result<String> {
    draw(PANEL.0, PANEL.1, |canvas| {
        let mut chart = ChartBuilder::on(canvas)
            .margin(12)
            .margin_right(LABEL_WIDTH)
            .x_label_area_size(42)
            .y_label_area_size(42)
            .build_cartesian_2d(0..threads.len() - 1, axis.clone().log_scale())?;
        let count = |&x: &usize| threads[x].to_string();
        let rate = |&y: &f64| figure(y).parse().unwrap_or(y).to_string();
        let mut mesh = chart.configure_mesh();
        mesh.light_line_style(NO_LINE)
            .bold_line_style(GRID)
            .axis_style(BASELINE)
            .label_style(FONT);
        mesh.x_desc("threads").x_labels(threads.len());
        mesh.x_label_formatter(&count)
            .y_label_formatter(&rate)
            .draw()?;

        let mut hues = HUES.iter().cycle();
        let mut ends = Vec::new();
        for line in lines {
            let pen = match line.contender.namesake() {
                Contender::Pthread => INK.stroke_width(4),
                Contender::ADAPTIVE => DEFAULT.stroke_width(4),
                _ => hues.next().expect("a cycle has no end").stroke_width(2),
            };
            let values = line.values.iter().map(|value| value.max(axis.start));
            let points: Vec<_> = values.enumerate().collect();
            let end = chart.backend_coord(&points[points.len() - 1]);
            chart.draw_series(LineSeries::new(points, pen.filled()).point_size(3))?;
            ends.push((end, line.contender, pen.color));
        }

        ends.sort_by_key(|&((_, y), ..)| y);
        let heights = spread(
            ends.iter().map(|&((_, y), ..)| y),
            PANEL.1 as i32 - 2 * NAME_HEIGHT,
        );
        for (((x, y), contender, colour), height) in ends.into_iter().zip(heights) {
            canvas.draw(&PathElement::new([(x + 5, y), (x + 20, height)], colour))?;
            let text = style(HPos::Left).color(&colour);
            canvas.draw_text(&contender.to_string(), &text, (x + 24, height))?;
        }
        Ok(())
    })
}

/// Heights for names, as near to the rising `wanted` ones as keeps them apart and above `bottom`.
fn spread(wanted: impl Iterator<Item = i32>, bottom: i32) -> Vec<i32> {
    let mut heights: Vec<_> = wanted.collect();
    for index in 1..heights.len() {
        heights[index] = heights[index].max(heights[index - 1] + NAME_HEIGHT);
    }
    for (height, below) in heights.iter_mut().rev().zip(0..) {
        *height = (bottom - below * NAME_HEIGHT).min(*height);
    }
    heights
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

/// What [`colour`] does, for the reader of a page.
pub const COLOURS: &str = "A bar is grey for glibc, blue for the default, orange for a lock that \
    spins or yields, green for a queue lock, and purple for one that sleeps at once.";

fn colour(contender: Contender) -> RGBColor {
    match Family::of(contender) {
        Family::Glibc => BASELINE,
        Family::Default => DEFAULT,
        Family::Spinning => HUES[0],
        Family::Queued => HUES[1],
        Family::Sleeping => HUES[2],
    }
}

fn style(anchor: HPos) -> TextStyle<'static> {
    FONT.into_font()
        .color(&INK)
        .pos(Pos::new(anchor, VPos::Center))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_keep_their_order_their_distance_and_their_place_on_the_page() {
        let step = NAME_HEIGHT;
        let heights = spread([10, 11, 200, 300, 300].into_iter(), 300);
        assert_eq!(heights, [10, 10 + step, 200, 300 - step, 300]);
    }
}
