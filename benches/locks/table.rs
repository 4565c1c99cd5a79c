//! The readable output: a Markdown table for each workload and metric.

use crate::entry::Role;
use crate::options::Options;
use crate::plan;
use crate::sample::Metric;
use crate::series::{Row, Series};

pub(crate) fn print(rows: &[Row], options: &Options) {
    let (cores, runs, window) = (plan::cores(), options.runs, options.window);
    println!("\nCores: {cores}. Each figure is the median of {runs} x {window:?}.");
    for rows in rows.chunk_by(|a, b| a.case.workload == b.case.workload) {
        for &metric in Metric::ALL {
            print_metric(rows, metric);
        }
    }
    for row in rows {
        for series in &row.series {
            if let Some(failure) = &series.failure {
                let (name, run) = (series.lock.name, series.samples.len() + 1);
                println!("\n! {name} ({}), run {run}, {failure}", row.case);
            }
        }
    }
}

/// Prints those of one workload's `rows` that have a figure for `metric`.
fn print_metric(rows: &[Row], metric: Metric) {
    let reported = |row: &&Row| row.series.iter().any(|s| s.median(metric).is_some());
    let rows: Vec<_> = rows.iter().filter(reported).collect();
    let Some(first) = rows.first() else { return };
    let with_ratio = metric == Metric::THROUGHPUT && rows.iter().any(|row| ratio(row).is_some());

    // Rows may differ in their locks.
    let mut names = Vec::new();
    for series in rows.iter().flat_map(|row| &row.series) {
        if !names.contains(&series.lock.name) {
            names.push(series.lock.name);
        }
    }
    let mut header = vec!["reads", "threads"];
    header.extend(&names);
    if with_ratio {
        header.extend(["best peer", "goll / best"]);
    }
    let mut lines = vec![header.into_iter().map(String::from).collect()];
    for row in &rows {
        let mut line = vec![
            format!("{}%", row.case.reads.0),
            row.case.threads.to_string(),
        ];
        line.extend(names.iter().map(|&name| {
            let series = row.series.iter().find(|series| series.lock.name == name);
            series.map_or("-".into(), |series| cell(series, metric))
        }));
        if with_ratio {
            line.extend(ratio(row).unwrap_or_default());
        }
        lines.push(line);
    }
    println!("\n{}: {}\n", first.case.workload.name(), metric.title);
    print_aligned(lines);
}

/// The best peer's name, and goll's throughput as a multiple of that peer's.
fn ratio(row: &Row) -> Option<[String; 2]> {
    let ours = row.ours(Metric::THROUGHPUT)?;
    let (peer, theirs) = row.fastest(|lock| lock.role == Role::Peer)?;
    Some([peer.name.into(), format!("{:.2}x", ours / theirs)])
}

/// A figure marked `!` is the median of the runs before a failure.
fn cell(series: &Series, metric: Metric) -> String {
    match (series.median(metric), &series.failure) {
        (Some(median), None) => figure(median),
        (Some(median), Some(_)) => format!("!{}", figure(median)),
        (None, Some(failure)) => failure.status().into(),
        (None, None) => "-".into(),
    }
}

pub(crate) fn figure(value: f64) -> String {
    let decimals = if value < 0.1 { 4 } else { 2 };
    format!("{value:.decimals$}")
}

/// Prints a table whose first line is its header.
pub(crate) fn print_aligned(mut lines: Vec<Vec<String>>) {
    let widths: Vec<_> = (0..lines[0].len())
        .map(|column| {
            lines
                .iter()
                .map(|line| line[column].len())
                .fold(2, usize::max)
        })
        .collect();
    lines.insert(
        1,
        widths
            .iter()
            .map(|width| "-".repeat(width - 1) + ":")
            .collect(),
    );
    for line in lines {
        for (cell, width) in line.iter().zip(&widths) {
            print!("| {cell:>width$} ");
        }
        println!("|");
    }
}
