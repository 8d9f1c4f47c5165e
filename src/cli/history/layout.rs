//! Finds a table in a text: its separator, its header, and which column is which.

use anyhow::{Context, Result, bail, ensure};
use csv::{ReaderBuilder, StringRecord, Trim};

use super::RECORD_COLUMNS;
use crate::text::{clip, suggestion};

/// The header is looked for among this many lines.
const PREAMBLE: usize = 50;
const TIME_NAMES: [&str; 12] = [
    "saferegion_time",
    "time",
    "timestamp",
    "datetime",
    "date_time",
    "time_stamp",
    "ts",
    "date",
    "zeit",
    "datum",
    "fecha",
    "heure",
];

pub struct Layout {
    pub delimiter: u8,
    /// Where the line after the header starts, and its number.
    body: (usize, u64),
    header: Vec<String>,
    /// For each wanted name, its column.
    pub columns: Vec<Option<usize>>,
    /// The columns that give the time: none, one, or a date and a time of day.
    pub time: Vec<usize>,
    pub record: Vec<usize>,
}

/// A heading without its case, its spacing and any unit in brackets.
fn simplified(heading: &str) -> String {
    let name = heading.split(['(', '[']).next().unwrap_or_default().to_lowercase();
    name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .trim(Trim::All)
        .from_reader(text.as_bytes())
}

/// The column headed `name`: exactly so if there is one, or else loosely.
fn find(header: &[String], name: &str) -> Result<Option<usize>> {
    let matching =
        |matches: &dyn Fn(&str) -> bool| (0..header.len()).filter(|&i| matches(&header[i])).collect::<Vec<_>>();
    let exact = matching(&|heading| heading == name);
    match if exact.is_empty() { matching(&|heading| simplified(heading) == simplified(name)) } else { exact }[..] {
        [] => Ok(None),
        [column] => Ok(Some(column)),
        [first, second, ..] => {
            bail!("columns {} and {} are both `{name}`; remove or rename one", first + 1, second + 1)
        }
    }
}

impl Layout {
    pub fn detect(text: &str, names: &[String], required: impl Fn(&str) -> bool) -> Result<Self> {
        let wanted: std::collections::HashSet<_> = names.iter().map(|name| simplified(name)).collect();
        let mut best: Option<(usize, _, _, _)> = None;
        let mut end = 0;
        for (line, number) in text.split_inclusive('\n').zip(1_u64..).take(PREAMBLE) {
            end += line.len();
            for delimiter in *b",;\t|" {
                let Some(Ok(cells)) = reader(line, delimiter).records().next() else { continue };
                let header: Vec<_> =
                    cells.iter().map(|cell| cell.trim_matches(['"', '\u{a0}', ' ']).to_owned()).collect();
                let score =
                    (header.iter().filter(|heading| wanted.contains(&simplified(heading))).count(), header.len());
                if best.as_ref().is_none_or(|(most, ..)| {
                    score.0 > *most || (score.0 == *most && score.0 == 0 && number == 1 && score.1 > 1)
                }) {
                    best = Some((score.0, delimiter, header, (end, number + 1)));
                }
            }
        }
        let (_, delimiter, header, body) = best.context("it is empty")?;
        let columns = names.iter().map(|name| find(&header, name)).collect::<Result<Vec<_>>>()?;
        if let Some((name, _)) = names.iter().zip(&columns).find(|(name, column)| column.is_none() && required(name)) {
            bail!(
                "the header on line {} has no column `{name}`, only {}{}",
                body.1 - 1,
                clip(&header.join(", "), 200),
                suggestion(name, &header)
            );
        }
        let free =
            |name: &str| (0..header.len()).find(|&i| simplified(&header[i]) == name && !columns.contains(&Some(i)));
        let time = match (free("date"), free("time")) {
            (Some(date), Some(time)) => vec![date, time],
            _ => TIME_NAMES.into_iter().find_map(free).into_iter().collect(),
        };
        let record = RECORD_COLUMNS.into_iter().map(free).collect::<Option<_>>().unwrap_or_default();
        let mut layout = Self { delimiter, body, header, columns, time, record };
        if layout.time.is_empty() {
            // Under any other heading, a time column shows by what is in it.
            let first = reader(&text[body.0..], delimiter)
                .records()
                .flatten()
                .find(|cells| cells.iter().any(|cell| !cell.is_empty()))
                .unwrap_or_default();
            layout.time.extend(
                (0..first.len()).find(|&i| !layout.columns.contains(&Some(i)) && super::times::is_date(&first[i])),
            );
        }
        Ok(layout)
    }

    /// Calls `visit(line number, cells)` for each row of data.
    pub fn each_row(&self, text: &str, mut visit: impl FnMut(u64, &StringRecord) -> Result<()>) -> Result<()> {
        let body = &text[self.body.0..];
        let (mut reader, mut cells) = (reader(body, self.delimiter), StringRecord::new());
        while reader.read_record(&mut cells)? {
            // The reader's position is before any blank lines that it skipped.
            let (line, start) =
                cells.position().map_or((1, 0), |at| (at.line(), usize::try_from(at.byte()).unwrap_or(0)));
            let blank = body.as_bytes()[start..].iter().take_while(|&&byte| byte == b'\n').count();
            let number = self.body.1 + line - 1 + blank as u64;
            let repeats_header = cells.iter().eq(self.header.iter().map(String::as_str));
            if repeats_header
                || cells.iter().all(str::is_empty)
                || cells[0].starts_with('#') && !cells[0].starts_with("#N/A") && cells.len() < self.header.len().max(2)
            {
                continue;
            }
            let extra = cells.iter().skip(self.header.len()).any(|cell| !cell.is_empty());
            ensure!(
                !extra,
                "line {number} has {} cells, and the header {}; is the separator also the decimal mark?",
                cells.len(),
                self.header.len()
            );
            visit(number, &cells)?;
        }
        Ok(())
    }
}
