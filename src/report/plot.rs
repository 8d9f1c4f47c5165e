//! Charts in SVG. Every text is escaped, and the colours follow the reader's light or dark scheme.

use std::fmt::Write;

use crate::text::figure;

/// The rules for every class that a chart uses.
pub const STYLE: &str = include_str!("plot.css");

const WIDTH: f64 = 440.0;
const HEIGHT: f64 = 320.0;
const LEFT: f64 = 68.0;
const RIGHT: f64 = WIDTH - 18.0;
const TOP: f64 = 32.0;
const BOTTOM: f64 = HEIGHT - 66.0;

/// `text` as the content of an element, or the value of an attribute.
pub fn escape(text: &str) -> String {
    crate::text::printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

#[derive(Debug, Clone)]
pub struct Axis {
    name: String,
    min: f64,
    max: f64,
    ticks: Vec<(f64, String)>,
}

impl Axis {
    pub fn new(name: &str, min: f64, max: f64) -> Self {
        Self::in_units(name, min, max, 1.0, figure)
    }

    /// Its ticks are round multiples of `unit`.
    pub fn in_units(name: &str, min: f64, max: f64, unit: f64, label: impl Fn(f64) -> String) -> Self {
        let max = if max > min { max } else { min + min.abs().max(1.0) };
        let rough = (max - min) / unit / 5.0;
        let decade = 10_f64.powf(rough.log10().floor());
        let step = if unit > 1.0 {
            rough.log2().ceil().exp2()
        } else {
            [1.0, 2.0, 5.0].into_iter().find(|m| m * decade >= rough).unwrap_or(10.0) * decade
        } * unit;
        let values = (0..8).map(|i| crate::region::tidy(((min / step - 1e-9).ceil() + f64::from(i)) * step) + 0.0);
        Self {
            name: name.into(),
            min,
            max,
            ticks: values.filter(|value| *value <= max).map(|value| (value, label(value))).collect(),
        }
    }

    fn share(&self, value: f64) -> f64 {
        ((value - self.min) / (self.max - self.min)).clamp(0.0, 1.0)
    }
}

pub struct Plot {
    title: String,
    x: Axis,
    y: Option<Axis>,
    marks: String,
    legend: Vec<(&'static str, String)>,
}

impl Plot {
    /// With no `y`, it is a strip along `x`.
    pub fn new(title: &str, x: Axis, y: Option<Axis>) -> Self {
        Self { title: title.into(), x, y, marks: String::new(), legend: Vec::new() }
    }

    fn place(&self, [x, y]: [f64; 2]) -> (f64, f64) {
        (
            LEFT + self.x.share(x) * (RIGHT - LEFT),
            BOTTOM - self.y.as_ref().map_or(y, |axis| axis.share(y)) * (BOTTOM - TOP),
        )
    }

    /// Says what a class stands for.
    pub fn explain(&mut self, class: &'static str, meaning: &str) {
        self.legend.push((class, meaning.into()));
    }

    /// A rectangle between two corners. One with no width is still seen.
    pub fn rectangle(&mut self, class: &str, low: [f64; 2], high: [f64; 2]) {
        let ((left, bottom), (right, top)) = (self.place(low), self.place(high));
        let (width, height) = ((right - left).max(3.0), (bottom - top).max(3.0));
        let (x, y) = ((left + right - width) / 2.0, (top + bottom - height) / 2.0);
        let _ = write!(
            self.marks,
            r#"<rect class="{class}" x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" shape-rendering="crispEdges"/>"#
        );
    }

    fn points(&self, points: impl IntoIterator<Item = [f64; 2]>) -> String {
        points
            .into_iter()
            .map(|point| self.place(point))
            .map(|(x, y)| format!("{x:.1},{y:.1}"))
            .collect::<Vec<_>>()
            .join(" ")
    }

    pub fn line(&mut self, class: &str, points: impl IntoIterator<Item = [f64; 2]>) {
        let _ = write!(self.marks, r#"<polyline class="line {class}" points="{}"/>"#, self.points(points));
    }

    /// Each point is an x, a lower y and an upper y.
    pub fn band(&mut self, class: &str, points: &[[f64; 3]]) {
        let outline = points.iter().map(|p| [p[0], p[1]]).chain(points.iter().rev().map(|p| [p[0], p[2]]));
        let _ = write!(self.marks, r#"<polygon class="band {class}" points="{}"/>"#, self.points(outline));
    }

    pub fn dot(&mut self, class: &str, at: [f64; 2], tip: &str) {
        let _ = write!(self.marks, "<g>{}<title>{}</title></g>", marker(class, self.place(at)), escape(tip));
    }

    fn content(&self) -> String {
        let text = |x: f64, y: f64, anchor: &str, words: &str| {
            format!(
                r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#,
                escape(&crate::text::clip(words, 56))
            )
        };
        let mut out = format!(r#"<g class="heading">{}</g>{}"#, text(LEFT, 19.0, "start", &self.title), self.marks);
        let _ = write!(
            out,
            r#"<path class="axis" d="M{LEFT} {TOP}V{BOTTOM}H{RIGHT}"/>{}"#,
            text(LEFT.midpoint(RIGHT), BOTTOM + 34.0, "middle", &self.x.name)
        );
        for (value, label) in &self.x.ticks {
            let x = self.place([*value, 0.0]).0;
            let _ = write!(
                out,
                r#"<path class="axis" d="M{x:.1} {BOTTOM}v4"/>{}"#,
                text(x, BOTTOM + 17.0, "middle", label)
            );
        }
        if let Some(axis) = &self.y {
            let _ = write!(
                out,
                r#"<g transform="rotate(-90)">{}</g>"#,
                text(-TOP.midpoint(BOTTOM), 13.0, "middle", &axis.name)
            );
            for (value, label) in &axis.ticks {
                let y = self.place([0.0, *value]).1;
                let _ = write!(
                    out,
                    r#"<path class="axis" d="M{LEFT} {y:.1}h-4"/>{}"#,
                    text(LEFT - 7.0, y + 4.0, "end", label)
                );
            }
        }
        let mut x = 24.0;
        for (class, meaning) in &self.legend {
            out.extend([marker(class, (x, HEIGHT - 14.0)), text(x + 9.0, HEIGHT - 10.0, "start", meaning)]);
            x += 26.0 + 6.0 * meaning.chars().count() as f64;
        }
        out
    }

    /// For a page that holds [`STYLE`].
    pub fn inline(&self) -> String {
        format!(
            r#"<svg class="plot" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{}">{}</svg>"#,
            escape(&self.title),
            self.content()
        )
    }
}

/// Outcomes differ in shape as well as in colour.
fn marker(class: &str, (x, y): (f64, f64)) -> String {
    match class {
        "violated" => format!(r#"<path class="line violated" d="M{x:.1} {y:.1}m-4 -4l8 8m0 -8l-8 8"/>"#),
        "now" => format!(r#"<path class="now" d="M{x:.1} {y:.1}m0 -7l7 7l-7 7l-7 -7z"/>"#),
        "held" | "void" => format!(r#"<circle class="{class}" cx="{x:.1}" cy="{y:.1}" r="3.2"/>"#),
        _ => format!(r#"<path class="{class}" d="M{x:.1} {y:.1}m-4 -4h8v8h-8z"/>"#),
    }
}

/// A file of its own, with the plots in rows of `across`.
pub fn sheet(plots: &[Plot], across: usize) -> String {
    let (width, height) = (WIDTH * across.min(plots.len()) as f64, HEIGHT * plots.len().div_ceil(across) as f64);
    let mut out = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" class="plot" viewBox="0 0 {width} {height}" width="{width}" height="{height}"><style>{STYLE}</style><rect class="paper" width="100%" height="100%"/>"#
    );
    for (i, plot) in plots.iter().enumerate() {
        let _ = write!(
            out,
            "\n<g transform=\"translate({} {})\">{}</g>",
            WIDTH * (i % across) as f64,
            HEIGHT * (i / across) as f64,
            plot.content()
        );
    }
    out + "\n</svg>\n"
}
