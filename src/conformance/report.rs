//! What the suite tells its caller.

use core::fmt;

/// How one check ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// The port kept the contract.
    Passed,
    /// The check did not run, for this reason.
    Skipped(&'static str),
    /// The port broke the contract, in this way.
    Failed(&'static str),
}

/// The result of one check. It displays as one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Report {
    /// The contract, such as `parker::remembers_an_early_wake`.
    pub name: &'static str,
    /// How the check ended.
    pub outcome: Outcome,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name;
        match self.outcome {
            Outcome::Passed => write!(f, "ok      {name}"),
            Outcome::Skipped(why) => write!(f, "skipped {name}: {why}"),
            Outcome::Failed(how) => write!(f, "FAILED  {name}: {how}"),
        }
    }
}

/// How many checks ended each way. It displays as one line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[must_use]
pub struct Summary {
    /// The checks that passed.
    pub passed: usize,
    /// The checks that did not run.
    pub skipped: usize,
    /// The checks that failed.
    pub failed: usize,
}

impl Summary {
    /// Whether no check failed. A [skipped](Self::skipped) check is not a failure.
    #[must_use]
    pub const fn is_ok(&self) -> bool {
        self.failed == 0
    }

    pub(super) fn count(&mut self, outcome: Outcome) {
        *match outcome {
            Outcome::Passed => &mut self.passed,
            Outcome::Skipped(_) => &mut self.skipped,
            Outcome::Failed(_) => &mut self.failed,
        } += 1;
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (passed, skipped, failed) = (self.passed, self.skipped, self.failed);
        write!(f, "{passed} passed, {skipped} skipped, {failed} failed")
    }
}
