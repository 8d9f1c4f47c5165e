//! Draws a slice of the control space in the terminal, in characters that need no colour.

use crate::region::Control;

const COLUMNS: usize = 36;
const ROWS: usize = 18;
const GUTTER: usize = 9;

/// The value of a control in the middle of one of `count` cells.
fn value(control: &Control, cell: usize, count: usize) -> f64 {
    control.domain.quantile((cell as f64 + 0.5) / count as f64)
}

/// The plane of the first two controls, or the line of the only one, through `through`.
pub struct Picture<'a> {
    pub controls: &'a [Control],
    pub through: Vec<f64>,
    /// Writes the value of a control.
    pub format: &'a dyn Fn(usize, f64) -> String,
}

impl Picture<'_> {
    /// Lines of equal width. `paint` gives the character of a setting, and `mark` is shown as `●`.
    pub fn draw(&self, paint: impl Fn(&[f64]) -> char, mark: Option<&[f64]>) -> Vec<String> {
        let (across, up) = (&self.controls[0], self.controls.get(1));
        let rows = if up.is_some() { ROWS } else { 1 };
        let nearest = |axis: usize, count: usize, wanted: f64| {
            let miss = |cell: usize| (value(&self.controls[axis], cell, count) - wanted).abs();
            (0..count).min_by(|&a, &b| miss(a).total_cmp(&miss(b)))
        };
        let marked = mark.map(|mark| (nearest(0, COLUMNS, mark[0]), up.map_or(Some(0), |_| nearest(1, rows, mark[1]))));
        let mut lines: Vec<_> = up.iter().map(|up| format!("{:>GUTTER$}", up.name)).collect();
        for row in (0..rows).rev() {
            let cell = |column: usize| {
                let mut setting = self.through.clone();
                setting[0] = value(across, column, COLUMNS);
                if let Some(up) = up {
                    setting[1] = value(up, row, rows);
                }
                if marked == Some((Some(column), Some(row))) { '●' } else { paint(&setting) }
            };
            let end =
                up.and_then(|up| (row == 0).then(|| up.domain.min()).or((row + 1 == rows).then(|| up.domain.max())));
            lines.push(format!(
                "{:>GUTTER$} │{}",
                end.map(|end| (self.format)(1, end)).unwrap_or_default(),
                (0..COLUMNS).map(cell).collect::<String>()
            ));
        }
        let (low, high) = ((self.format)(0, across.domain.min()), (self.format)(0, across.domain.max()));
        lines.push(format!("{:GUTTER$} └{}", "", "─".repeat(COLUMNS)));
        lines.push(format!(
            "{:GUTTER$}  {low}{:^width$}{high}",
            "",
            across.name,
            width = COLUMNS.saturating_sub(low.len() + high.len())
        ));
        lines.into_iter().map(|line| format!("{line:width$}", width = GUTTER + 2 + COLUMNS)).collect()
    }
}
