//! Tells a loss from noise, by a sign test. `tests/bench_verdict.rs` tests it.

/// A ratio under this is slower. Where code and data happen to lie can cost nearly as much.
const SLOWER: f64 = 0.93;
/// The sign test shows a loss if chance would give so many slower turns less often than this. It is
/// small because a run tests a hundred cases, each several times.
const SIGNIFICANCE: f64 = 0.0001;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    /// The median turn is not slower.
    Holds,
    /// The median turn is slower, but that could be noise.
    Unclear,
    /// So many turns are slower that it is not noise.
    Loss,
}

impl Verdict {
    /// Judges the ratio of the checkout's speed to the release's in each turn.
    pub(crate) fn of(ratios: &[f64]) -> Self {
        let slower = ratios.iter().filter(|&&ratio| ratio < SLOWER).count();
        if 2 * slower < ratios.len() {
            Self::Holds
        } else if chance_of_heads(slower, ratios.len()) < SIGNIFICANCE {
            Self::Loss
        } else {
            Self::Unclear
        }
    }

    /// The word that ends a case's line.
    pub(crate) fn mark(self) -> &'static str {
        match self {
            Self::Holds => "",
            Self::Unclear => "unclear",
            Self::Loss => "LOSS",
        }
    }
}

/// The chance of at least `heads` heads in `tosses` tosses of a fair coin.
fn chance_of_heads(heads: usize, tosses: usize) -> f64 {
    // Logarithms, because 2 to the power of `tosses` may not fit in a float.
    let mut log_chance = tosses as f64 * 0.5f64.ln();
    let mut sum = 0.0;
    for count in (heads..=tosses).rev() {
        sum += log_chance.exp();
        log_chance += (count as f64 / (tosses - count + 1) as f64).ln();
    }
    sum
}
