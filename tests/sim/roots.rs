//! The states of the roots of locks with leaves: which of them a run reaches, and what must hold in each.

use crate::coverage::{Coverage, Feat};
use crate::kernel::Kernel;
use crate::ledger::{Ledger, Verdict, require};
use crate::locks::Lock;
use crate::plan::{LockId, Mode, Op, ThreadId};
use crate::port::record;
use crate::trace::Way;
use goll::RootSnapshot;
use std::collections::BTreeSet;

/// How many groups a registry deals its threads into. They form a square.
pub(crate) const GROUPS: usize = SIDE * SIDE;
pub(crate) const SIDE: usize = 8;

/// The least thread number that does not fit in a root.
pub(crate) const UNNUMBERED: usize = (1 << 14) - 1;

/// Something that can be true of a root. Several are true at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum RootState {
    /// No holder, no sharer and no trial.
    Empty,
    SoleSharer,
    /// A first sharer, and others by group.
    Groups,
    /// The number of the first sharer did not fit.
    OnlyGroups,
    /// A thread reads at a leaf without having joined, because the bits of others cover its group.
    CoveredReader,
    /// There are sharers, and so many samples.
    Samples(usize),
    Plain,
    Fenced,
    Strangers,
    /// One reader is counted while another is at a leaf.
    CountedBesideLeaves,
    /// A trial of sharers, with no holder, waiter or counted reader.
    TrialAlone,
    /// A trial that has outlasted a write, and so has no sharers.
    TrialOfNobody,
    TrialAndHeld,
    TrialAndContended,
    TrialAndCounted,
    TrialAndPlain,
    Closed,
}

/// What else is true of the lock meanwhile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Setting {
    Any,
    Waiters,
    /// It has waiters, and a thread that holds it or is in a call on it runs above its own priority.
    Boost,
    /// A thread that holds it or is in a call on it is kept from running by the kernel.
    Stop,
}

impl RootState {
    const ALL: [Self; 20] = [
        Self::Empty,
        Self::SoleSharer,
        Self::Groups,
        Self::OnlyGroups,
        Self::CoveredReader,
        Self::Samples(0),
        Self::Samples(1),
        Self::Samples(2),
        Self::Samples(3),
        Self::Plain,
        Self::Fenced,
        Self::Strangers,
        Self::CountedBesideLeaves,
        Self::TrialAlone,
        Self::TrialOfNobody,
        Self::TrialAndHeld,
        Self::TrialAndContended,
        Self::TrialAndCounted,
        Self::TrialAndPlain,
        Self::Closed,
    ];

    /// Each state in each setting in which it can occur.
    pub(crate) fn possible() -> impl Iterator<Item = (Self, Setting)> {
        let settings = |state| match state {
            Self::TrialAlone => &[Setting::Any, Setting::Stop][..],
            _ => &[
                Setting::Any,
                Setting::Waiters,
                Setting::Boost,
                Setting::Stop,
            ],
        };
        (Self::ALL.into_iter())
            .flat_map(move |state| settings(state).iter().map(move |&setting| (state, setting)))
    }

    fn is_true_of(
        self,
        Moment {
            root,
            reads,
            has_covered_reader,
            ..
        }: &Moment,
    ) -> bool {
        let has_sharers = has_sharers(root);
        match self {
            Self::Empty => !root.is_held && !root.is_on_trial && !has_sharers && root.counted == 0,
            Self::SoleSharer => root.first_sharer.is_some() && root.groups == 0,
            Self::Groups => root.first_sharer.is_some() && root.groups != 0,
            Self::OnlyGroups => root.first_sharer.is_none() && root.groups != 0,
            Self::CoveredReader => *has_covered_reader,
            Self::Samples(samples) => has_sharers && !root.is_plain && root.samples == samples,
            Self::Plain => root.is_plain,
            Self::Fenced => root.is_fenced,
            Self::Strangers => root.has_strangers,
            Self::CountedBesideLeaves => (1..*reads).contains(&root.counted),
            Self::TrialAlone => {
                root.is_on_trial && has_sharers && !root.is_contended && root.counted == 0
            }
            Self::TrialOfNobody => root.is_on_trial && !root.is_held && !has_sharers,
            Self::TrialAndHeld => root.is_on_trial && root.is_held,
            Self::TrialAndContended => root.is_on_trial && root.is_contended,
            Self::TrialAndCounted => root.is_on_trial && root.counted > 0,
            Self::TrialAndPlain => root.is_on_trial && root.is_plain,
            Self::Closed => root.is_closed,
        }
    }
}

fn has_sharers(root: &RootSnapshot) -> bool {
    root.first_sharer.is_some() || root.groups != 0
}

/// One lock between two steps.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Moment {
    root: RootSnapshot,
    /// How many reads of either kind are held, and not being upgraded.
    reads: usize,
    has_covered_reader: bool,
    has_boost: bool,
    has_stop: bool,
}

impl Moment {
    fn check(&self) -> Verdict {
        let root = &self.root;
        require!(
            root.is_contended || !root.is_closed,
            "closed with no waiter: {root:?}"
        );
        require!(
            !root.is_fenced || (!root.is_plain && root.samples == 0),
            "sampled while fenced: {root:?}"
        );
        require!(
            has_sharers(root) || !(root.is_fenced || root.is_plain || root.samples > 0),
            "a way of reading has outlasted its sharers: {root:?}"
        );
        require!(
            has_sharers(root) || root.counted >= self.reads,
            "{} reads are held: {root:?}",
            self.reads
        );
        Ok(())
    }

    fn states(&self) -> impl Iterator<Item = (RootState, Setting)> {
        let settings = [
            (Setting::Any, true),
            (Setting::Waiters, self.root.is_contended),
            (Setting::Boost, self.root.is_contended && self.has_boost),
            (Setting::Stop, self.has_stop),
        ];
        let settings = settings.into_iter().filter(|setting| setting.1);
        let states = (RootState::ALL.into_iter()).filter(|state| state.is_true_of(self));
        states.flat_map(move |state| settings.clone().map(move |(setting, _)| (state, setting)))
    }
}

/// What is remembered of one lock.
#[derive(Clone)]
struct History {
    last: Option<Moment>,
    /// Whether each thread may have joined the sharers since there last were none.
    may_have_joined: Vec<bool>,
}

impl History {
    fn observe(
        &mut self,
        lock: LockId,
        root: RootSnapshot,
        kernel: &Kernel,
        ledger: &Ledger,
    ) -> Moment {
        let mut moment = Moment {
            root,
            reads: 0,
            has_covered_reader: false,
            has_boost: false,
            has_stop: false,
        };
        for (index, task) in kernel.tasks.iter().enumerate() {
            let thread = ThreadId(index);
            let call = (ledger.call_of(thread)).filter(|call| call.op.lock() == Some(lock));
            // A warm-up leaves no trace of its accesses.
            let may_be_joining = call.is_some_and(|call| {
                call.trace.way >= Way::Root || matches!(call.op, Op::WarmUp(..))
            });
            let may_have_joined = &mut self.may_have_joined[index];
            *may_have_joined =
                may_be_joining || (*may_have_joined && (has_sharers(&root) || root.counted > 0));
            let is_converting = call.is_some_and(|call| call.op.converts());
            let mut is_involved = call.is_some();
            for hold in &ledger.seen.holds {
                if (hold.thread, hold.lock) == (thread, lock) {
                    is_involved = true;
                    if hold.mode != Mode::Write && !is_converting {
                        moment.reads += 1;
                        moment.has_covered_reader |= !*may_have_joined;
                    }
                }
            }
            if is_involved {
                let own = record(thread).base_priority().max(task.inherited);
                moment.has_boost |= task.applied > own;
                moment.has_stop |= task.is_stopped;
            }
        }
        moment
    }
}

/// Follows the roots through one run.
pub(crate) struct RootWatch {
    histories: Vec<History>,
    reached: BTreeSet<(RootState, Setting)>,
}

impl RootWatch {
    pub(crate) fn new(locks: usize, threads: usize) -> Self {
        let history = History {
            last: None,
            may_have_joined: vec![false; threads],
        };
        Self {
            histories: vec![history; locks],
            reached: BTreeSet::new(),
        }
    }

    /// Checks each root, and notes its states.
    pub(crate) fn check(
        &mut self,
        kernel: &Kernel,
        ledger: &Ledger,
        locks: &[Box<dyn Lock>],
    ) -> Verdict {
        for (index, (lock, history)) in locks.iter().zip(&mut self.histories).enumerate() {
            let Some(root) = lock.root() else {
                continue;
            };
            let moment = history.observe(LockId(index), root, kernel, ledger);
            if history.last.replace(moment) != Some(moment) {
                moment
                    .check()
                    .map_err(|why| format!("lock {index}: {why}"))?;
                self.reached.extend(moment.states());
            }
        }
        Ok(())
    }

    /// Counts each state that the run has reached once.
    pub(crate) fn report(self, coverage: &mut Coverage) {
        for (state, setting) in self.reached {
            coverage.note(Feat::Root(state, setting));
        }
    }
}
