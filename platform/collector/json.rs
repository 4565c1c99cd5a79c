//! Chrome's trace-event format.
//!
//! The slices of a track must nest, but a boost may begin in a wait and outlast it. So a boost is drawn in
//! pieces, one between each two edges of its thread's waits. Slices are pairs of `B` and `E` events, whose
//! nesting does not depend on how a viewer rounds a sum of times.

use super::Trace;
use super::log::Outcome;
use super::timeline::{Boosted, Track, Waited};
use core::{cmp::Reverse, fmt, fmt::Write as _, iter, ops::Range, time::Duration};
use std::{collections::HashSet, io, vec::Vec};

/// Linux's thread IDs are below this. Tracks that have none to themselves are numbered from here.
const FIRST_SPARE_ID: u32 = 1 << 22;

pub(super) fn write(trace: &Trace, out: &mut dyn io::Write) -> io::Result<()> {
    let (pid, dropped) = (std::process::id(), trace.dropped);
    write!(
        out,
        r#"{{"displayTimeUnit":"ns","otherData":{{"dropped":{dropped}}},"traceEvents":["#
    )?;
    // These two also give the viewer the whole length of the trace.
    let mark = |out: &mut dyn io::Write, time, name: fmt::Arguments<'_>| {
        let (ts, name) = (Micros(time), Text(name));
        write!(
            out,
            r#"{{"ph":"i","s":"g","pid":{pid},"tid":{pid},"ts":{ts},"name":{name}}}"#
        )
    };
    mark(out, Duration::ZERO, format_args!("start"))?;
    let mut taken = HashSet::new();
    for (track, spare) in trace.tracks.iter().zip(FIRST_SPARE_ID..) {
        let own = track.who.id.filter(|&id| taken.insert(id));
        let tid = own.map_or(spare, u32::from);
        write_track(track, format_args!(r#""pid":{pid},"tid":{tid}"#), out)?;
    }
    writeln!(out, ",")?;
    match dropped {
        0 => mark(out, trace.covered, format_args!("stop")),
        _ => mark(
            out,
            trace.covered,
            format_args!("full: {dropped} events dropped"),
        ),
    }?;
    writeln!(out, "]}}")?;
    out.flush()
}

#[derive(Clone, Copy)]
enum Slice<'a> {
    Wait(&'a Waited),
    Boost(&'a Boosted),
}

/// The slices of `track`, each before those inside it.
fn slices(track: &Track) -> Vec<(Range<Duration>, Slice<'_>)> {
    let waits = track.waits.iter();
    let mut slices: Vec<_> = (waits
        .clone()
        .map(|one| (one.time.clone(), Slice::Wait(one))))
    .collect();
    let mut edges: Vec<_> = waits
        .flat_map(|one| [one.time.start, one.time.end])
        .collect();
    edges.sort_unstable();
    edges.dedup();
    for boost in &track.boosts {
        let Range { mut start, end } = boost.time;
        let later = &edges[edges.partition_point(|&edge| edge <= start)..];
        for &edge in (later.iter().take_while(|&&edge| edge < end)).chain(iter::once(&end)) {
            slices.push((start..edge, Slice::Boost(boost)));
            start = edge;
        }
    }
    // It is stable, so a wait stays outside a boost of the same length.
    slices.sort_by_key(|(time, _)| (time.start, Reverse(time.end)));
    slices
}

fn write_track(track: &Track, ids: fmt::Arguments<'_>, out: &mut dyn io::Write) -> io::Result<()> {
    let mut event = |fields: fmt::Arguments<'_>| write!(out, ",\n{{{ids},{fields}}}");
    let name = Text(track.name.as_deref().unwrap_or("thread"));
    event(format_args!(
        r#""ph":"M","name":"thread_name","args":{{"name":{name}}}"#
    ))?;
    let mut ends = Vec::new();
    for (time, slice) in slices(track) {
        while let Some(end) = ends.pop_if(|end| *end <= time.start) {
            event(format_args!(r#""ph":"E","ts":{}"#, Micros(end)))?;
        }
        event(format_args!(
            r#""ph":"B","ts":{},{slice}"#,
            Micros(time.start)
        ))?;
        ends.push(time.end);
    }
    (ends.into_iter().rev())
        .try_for_each(|end| event(format_args!(r#""ph":"E","ts":{}"#, Micros(end))))
}

/// The fields that describe it.
impl fmt::Display for Slice<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Wait(waited) => {
                let name = Text(format_args!(
                    "{:?} {}",
                    waited.wait.access, waited.wait.lock
                ));
                let (site, began_earlier) = (Text(waited.wait.site), waited.began_earlier);
                let outcome = Text(match waited.outcome {
                    Some(Outcome::Granted) => "granted",
                    Some(Outcome::TimedOut) => "timed out",
                    Some(Outcome::GaveUp) => "gave up",
                    None => "unfinished",
                });
                write!(f, r#""cat":"wait","name":{name},"args":{{"site":{site},"#)?;
                write!(
                    f,
                    r#""outcome":{outcome},"began_earlier":{began_earlier}}}"#
                )
            }
            Self::Boost(boost) => {
                let (base, effective) = (boost.base.level(), boost.effective.level());
                write!(f, r#""cat":"boost","name":"Boosted to {effective}","#)?;
                write!(
                    f,
                    r#""args":{{"base":{base},"unfinished":{}}}"#,
                    !boost.has_ended
                )
            }
        }
    }
}

/// A time in the format's unit, to the nanosecond.
struct Micros(Duration);

impl fmt::Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}.{:03}",
            self.0.as_micros(),
            self.0.subsec_nanos() % 1000
        )
    }
}

/// A JSON string. It is safe in a terminal too, and in a web page, where some viewers embed the file.
struct Text<T>(T);

impl<T: fmt::Display> fmt::Display for Text<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        write!(Escaping(&mut *f), "{}", self.0)?;
        f.write_char('"')
    }
}

struct Escaping<W>(W);

impl<W: fmt::Write> fmt::Write for Escaping<W> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.chars().try_for_each(|c| match c {
            '"' | '\\' => write!(self.0, "\\{c}"),
            _ if c.is_control() || matches!(c, '<' | '>' | '&' | '\u{2028}' | '\u{2029}') => {
                write!(self.0, "\\u{:04x}", u32::from(c))
            }
            _ => self.0.write_char(c),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Text;
    use std::string::{String, ToString};

    #[test]
    fn every_character_stays_text() {
        let text: String = ('\0'..='\u{3000}')
            .chain(r#"C:\new\"🦀".rs"#.chars())
            .collect();
        let json = Text(&text).to_string();
        assert!(!json.contains(|c: char| c.is_control() || c == '<'));
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
    }
}
