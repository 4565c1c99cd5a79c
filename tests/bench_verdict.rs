//! How `benches/against-release` tells a loss from noise.

#[path = "../benches/locks/verdict.rs"]
mod verdict;

use verdict::Verdict;

/// The mark for `slower` turns at half the release's speed, and `level` turns at the same speed.
fn mark(slower: usize, level: usize) -> &'static str {
    Verdict::of(&[vec![0.5; slower], vec![1.0; level]].concat()).mark()
}

#[test]
fn a_steady_slowdown_is_a_loss() {
    assert_eq!(Verdict::of(&[0.9; 14]), Verdict::Loss);
    assert_eq!(mark(1500, 500), "LOSS");
}

#[test]
fn a_small_difference_or_a_gain_holds() {
    assert_eq!(Verdict::of(&[0.95; 36]), Verdict::Holds);
    assert_eq!(Verdict::of(&[2.0; 36]), Verdict::Holds);
}

#[test]
fn a_minority_of_slow_turns_is_noise() {
    assert_eq!(mark(4, 5), "");
    assert_eq!(mark(17, 19), "");
}

/// A fair coin gives 14 heads of 14 with a chance of 0.00006, and 30 or more of 36 with 0.00003.
#[test]
fn a_loss_takes_more_slow_turns_than_chance_gives() {
    assert_eq!(mark(13, 0), "unclear");
    assert_eq!(mark(14, 0), "LOSS");
    assert_eq!(mark(18, 18), "unclear");
    assert_eq!(mark(29, 7), "unclear");
    assert_eq!(mark(30, 6), "LOSS");
}
