//! Puts rows in order of time, and finds the gaps between them.

use anyhow::{Context, Result, bail};
use jiff::civil::DateTime;

use crate::numeric::quantile;
use crate::text::clip;

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Order {
    DayFirst,
    MonthFirst,
}

/// Each row's position in the file, oldest first, and whether it is one step after the row before.
pub type Arrangement = Vec<(usize, bool)>;

/// `14:05`, `2:05:09.5 pm` or `14:05:09+01:00`, in seconds from midnight UTC.
fn time_of_day(text: &str) -> Option<f64> {
    let (clock, rest) =
        text.split_at(text.find(|c: char| !(c.is_ascii_digit() || matches!(c, ':' | '.' | ','))).unwrap_or(text.len()));
    let parts: Vec<f64> = clock.split(':').map(|part| part.replace(',', ".").parse().ok()).collect::<Option<_>>()?;
    let (hour, seconds) = match parts[..] {
        [hour, minute] => (hour, 60.0 * minute),
        [hour, minute, second] => (hour, 60.0 * minute + second),
        _ => return None,
    };
    let words = rest.replace('.', "");
    let hour = if words.contains("pm") {
        hour % 12.0 + 12.0
    } else if words.contains("am") {
        hour % 12.0
    } else {
        hour
    };
    let offset = rest.find(['+', '-']).map_or(Some(0.0), |at| {
        let digits: String =
            rest[at + 1..].chars().take_while(|c| c.is_ascii_digit() || *c == ':').filter(|c| *c != ':').collect();
        let number: f64 = digits.parse().ok()?;
        let minutes = if digits.len() > 2 { (number / 100.0).floor() * 60.0 + number % 100.0 } else { number * 60.0 };
        Some(if rest[at..].starts_with('-') { -60.0 } else { 60.0 } * minutes)
    })?;
    (hour <= 24.0 && seconds <= 3601.0).then_some(3600.0 * hour + seconds - offset)
}

/// Midnight of a date in numbers or with an English month, in seconds since 1970.
fn midnight(text: &str, order: Order) -> Option<f64> {
    let month = MONTHS.iter().zip(1..).find(|(name, _)| text.contains(**name)).map(|(_, month)| month);
    let fields: Vec<_> = text.split(|c: char| !c.is_ascii_digit()).filter(|field| !field.is_empty()).collect();
    let number = |field: &str| field.parse::<i16>().ok();
    let (year, month, day) = match (&fields[..], month) {
        ([year, day], Some(month)) if year.len() == 4 => (*year, month, *day),
        ([day, year], Some(month)) => (*year, month, *day),
        ([all], None) if all.len() == 8 => (&all[..4], number(&all[4..6])?, &all[6..]),
        ([year, month, day], None) if year.len() == 4 => (*year, number(month)?, *day),
        ([day, month, year], None) if order == Order::DayFirst || text.contains('.') => (*year, number(month)?, *day),
        ([month, day, year], None) => (*year, number(month)?, *day),
        _ => return None,
    };
    let year = number(year)? + if year.len() <= 2 { 2000 } else { 0 };
    let date = DateTime::new(year, month.try_into().ok()?, day.parse().ok()?, 0, 0, 0, 0).ok()?;
    Some(date.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_secs_f64())
}

/// A time as a number that grows with it. Only differences matter, so a plain number is taken in any unit.
fn instant(cell: &str, order: Order) -> Option<f64> {
    let text = cell.trim().to_lowercase();
    if let Ok(number) = text.replace(',', ".").parse::<f64>() {
        return number.is_finite().then_some(number);
    }
    let Some(colon) = text.find(':') else { return midnight(&text, order) };
    let (date, time) = text.split_at(text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    Some(if date.is_empty() { 0.0 } else { midnight(date, order)? } + time_of_day(time)?)
}

/// Whether a cell is a date with a time of day.
pub fn is_date(cell: &str) -> bool {
    cell.contains(':')
        && [Order::DayFirst, Order::MonthFirst]
            .into_iter()
            .any(|order| instant(cell, order).is_some_and(|seconds| seconds > 1e6))
}

fn arrange_as(stamps: &[(u64, String)], order: Order) -> Result<Arrangement> {
    let read = |(line, cell): &(u64, String)| {
        instant(cell, order).with_context(|| format!("line {line}: `{}` is not a time", clip(cell, 40)))
    };
    let times = stamps.iter().map(read).collect::<Result<Vec<_>>>()?;
    let mut rows: Vec<_> = (0..times.len()).collect();
    rows.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
    let gaps: Vec<_> = rows.windows(2).map(|pair| times[pair[1]] - times[pair[0]]).collect();
    if let Some(i) = gaps.iter().position(|gap| *gap <= 0.0) {
        let ((first, cell), (second, _)) = (&stamps[rows[i]], &stamps[rows[i + 1]]);
        bail!(
            "lines {first} and {second} have the same time, `{}`; export one row for each step, with seconds, in UTC",
            clip(cell, 40)
        );
    }
    let step = quantile(gaps.iter().copied(), 0.2);
    Ok(rows.into_iter().zip([false].into_iter().chain(gaps.iter().map(|gap| *gap < 1.5 * step))).collect())
}

/// `stamps` are line numbers and the text of their times.
pub fn arrange(stamps: &[(u64, String)], order: Option<Order>) -> Result<Arrangement> {
    if let Some(order) = order {
        return arrange_as(stamps, order);
    }
    match (arrange_as(stamps, Order::DayFirst), arrange_as(stamps, Order::MonthFirst)) {
        (Ok(one), Ok(other)) if one != other => {
            let (line, cell) = &stamps[0];
            bail!(
                "line {line}: in `{}`, the day or the month may come first; say which with --date-order day-first or month-first",
                clip(cell, 40)
            )
        }
        (Err(_), Ok(rows)) => Ok(rows),
        (day_first, _) => day_first,
    }
}
