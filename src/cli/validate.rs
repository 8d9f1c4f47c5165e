//! `saferegion graph validate`: a graph, against a history.

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::output::{Output, Progress, table};
use super::{Answer, Files, history};
use crate::api::CausalGraph;
use crate::causal::{Finding, Graph, Verdict, validate};
use crate::text::figure;

const SHOWN: usize = 20;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The graph, if the files hold several
    name: Option<String>,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    history: history::Options,
    #[command(flatten)]
    output: Output,
}

/// Tests `graph` on a history file. Returns the measured variables that the file lacks, too.
pub fn test(graph: &Graph, history: &history::Options) -> Result<(Vec<Finding>, Vec<String>)> {
    let _progress = Progress::start("testing");
    let (measured, names): (Vec<_>, Vec<_>) =
        graph.variables().iter().enumerate().filter(|(_, v)| !v.hidden).map(|(i, v)| (i, v.name.clone())).unzip();
    let (mut columns, gap) =
        (vec![Vec::new(); graph.variables().len()], graph.edges().map(|edge| edge.lag).max().unwrap_or(0).max(1));
    for (index, passage) in
        history.read(&names, |_| false)?.into_iter().filter(|passage| passage.trial.is_none()).enumerate()
    {
        let gaps = vec![vec![f64::NAN; names.len()]; if index > 0 && !passage.run.continues { gap } else { 0 }];
        for row in gaps.into_iter().chain(passage.run.rows) {
            measured.iter().zip(row).for_each(|(&variable, value)| columns[variable].push(value));
        }
    }
    let absent: Vec<_> = measured
        .iter()
        .zip(names)
        .filter(|(v, _)| columns[**v].iter().all(|x| x.is_nan()))
        .map(|(_, name)| name)
        .collect();
    ensure!(
        measured.len() - absent.len() >= measured.len().min(2),
        "the history has values for fewer than two variables of the graph; it lacks {}",
        absent.join(", ")
    );
    Ok((validate(graph, &columns)?, absent))
}

pub fn run(args: &Args) -> Result<Answer> {
    let graph = args.files.read()?.one::<CausalGraph>(args.name.as_deref())?.spec.check().context("CausalGraph")?.graph;
    let (findings, absent) = test(&graph, &args.history)?;
    let given = |finding: &Finding| finding.given.iter().map(|at| at.name(&graph)).collect::<Vec<_>>();
    let names = graph.names();
    let tests: Vec<_> = findings.iter().map(|f| json!({"x": f.x.name(&graph), "y": names[f.y], "given": given(f), "pValue": f.p_value, "verdict": f.verdict})).collect();
    let missing = findings.first().filter(|finding| finding.verdict == Verdict::Rejected);
    let edge = missing.map(|f| json!({"from": names[f.x.variable], "to": names[f.y], "lag": f.x.lag}));
    args.output.show(&json!({"tests": tests, "missingEdge": edge, "absent": absent}), || {
        let [rejected, consistent, untestable] = [Verdict::Rejected, Verdict::Consistent, Verdict::Untestable].map(|v| findings.iter().filter(|f| f.verdict == v).count());
        let row = |f: &Finding| [f.x.name(&graph), names[f.y].clone(), given(f).join(", "), f.p_value.map(figure).unwrap_or_default(), format!("{:?}", f.verdict)];
        let header = ["x", "y", "given", "p-value", "verdict"].map(str::to_owned);
        let lines = [
            Some(format!("The graph implies {} independences: {rejected} rejected, {consistent} consistent, {untestable} untestable.", findings.len())),
            (untestable > 0).then(|| "A column that is constant, too short, or a function of what is given cannot be tested.".into()),
            (!absent.is_empty()).then(|| format!("The history lacks {}.", crate::text::clip(&absent.join(", "), 300))),
            missing.map(|f| format!("Probably missing: the edge {}, or a hidden cause of both.", f.missing_edge(&graph))),
            (!findings.is_empty()).then(|| format!("\n{}", table([header].into_iter().chain(findings.iter().take(SHOWN).map(row))).trim_end())),
            (findings.len() > SHOWN).then(|| format!("and {} more, which -o json lists", findings.len() - SHOWN)),
        ];
        lines.into_iter().flatten().collect::<Vec<_>>().join("\n")
    })?;
    Ok(Answer::from(missing.is_none()))
}
