//! No number is issued twice without an apology, and each one is accounted for.

use std::collections::{BTreeMap, BTreeSet};

use triplicate::{ApologyKind, ApologyStatus, Gap, GapReason, OperationId, Space};

use crate::deed::Deed;
use crate::history::{Fate, History, Key, Work};
use crate::numbers::{Billing, INVOICES};
use crate::view;

/// An issue that a device has merged.
#[derive(Debug)]
struct Issue<'a> {
    work: &'a Work,
    is_duplicate: bool,
}

/// Unless a hand was copied or a relay lost data, no two receipts have one number, even if their work was lost.
pub fn check_receipts(history: &History) {
    let mut printed = BTreeMap::new();
    for work in history.works.iter().filter(|work| work.is_issue() && work.fate == Fate::Acknowledged) {
        let Some(number) = work.operation.and_then(|id| history.numbers.get(&id)?.last()) else { continue };
        if let Some(other) = printed.insert(number, work) {
            assert!(history.has_copied_hands || history.has_forks, "number {number} went to {other:?} and {work:?}");
        }
    }
}

pub fn check(space: &Space, history: &History, holds: &BTreeSet<Key>) {
    let issues = issues(space, history);
    check_apologies(space, history, &issues);
    let Ok(sequence) = space.sequence(INVOICES) else { return assert!(issues.is_empty(), "the sequence is unknown") };
    let sql = "select data ->> 'number' from invoices where json_type(data, '$.number') = 'integer'";
    let (shown, gaps) = (BTreeSet::from_iter(view::rows::<i64>(space, sql)), space.gaps(INVOICES).unwrap());
    let mut all = Vec::from_iter(shown.iter().copied().chain(gaps.iter().flat_map(|gap| gap.first..=gap.last)));
    all.sort_unstable();
    assert_eq!(all, Vec::from_iter(1..=sequence.highest), "records have {shown:?}, and the gaps are {gaps:?}");

    let billings = Vec::from_iter(history.works.iter().filter_map(|work| match work.deed {
        Deed::Bill(billing) if holds.contains(&work.key) => Some(billing),
        _ => None,
    }));
    for gap in &gaps {
        for number in gap.first..=gap.last {
            let issues = issues.get(&number).map_or(&[][..], Vec::as_slice);
            assert!(is_true(gap, issues, &billings, history), "number {number} has {gap:?}, after {issues:?}");
        }
    }
    if let Some(next) = sequence.next {
        let gap = gaps.iter().find(|gap| (gap.first..=gap.last).contains(&next));
        let is_own = |gap: &Gap| {
            matches!(gap.reason, GapReason::Held | GapReason::DeviceGone) && gap.device == Some(space.store().device())
        };
        assert!(gap.is_some_and(is_own), "a device would issue {next}, which is not its own: {gap:?}");
    }
}

/// By number. The device's table must have each issue in its log, with the number that the app was given.
fn issues<'a>(space: &Space, history: &'a History) -> BTreeMap<i64, Vec<Issue<'a>>> {
    let log = BTreeMap::from_iter(view::rows::<(OperationId, bool)>(space, "select id, duplicate from triplicate_log"));
    let sql = "select operation, number from triplicate_numbers";
    let (mut listed, mut issues) = (BTreeMap::from_iter(view::rows::<(OperationId, i64)>(space, sql)), BTreeMap::new());
    for work in history.works.iter().filter(|work| work.is_issue()) {
        let Some((id, &is_duplicate)) = work.operation.and_then(|id| log.get_key_value(&id)) else { continue };
        let number = listed.remove(id).filter(|number| history.numbers[id].contains(number));
        let number = number.unwrap_or_else(|| panic!("the number of {work:?} is not listed"));
        issues.entry(number).or_insert_with(Vec::new).push(Issue { work, is_duplicate });
    }
    assert!(listed.is_empty(), "these numbers were never issued: {listed:?}");
    issues
}

/// Of the pieces of work that have one number, all but one are owed an apology, and no others are.
fn check_apologies(space: &Space, history: &History, issues: &BTreeMap<i64, Vec<Issue<'_>>>) {
    let mut apologies = space.all_apologies().unwrap();
    apologies.retain(|it| it.kind == ApologyKind::NumberIssuedTwice && it.status != ApologyStatus::Withdrawn);
    let mut told = BTreeMap::<i64, BTreeSet<Key>>::new();
    for apology in &apologies {
        // One that is settled stays, though a cut-off may have taken its operation away.
        assert!(apology.status == ApologyStatus::Settled || !apology.numbers.is_empty(), "{apology:?} has no number");
        let work = history.works.iter().find(|work| work.operation == apology.operation).unwrap();
        assert!(apology.device.is_none_or(|device| device == work.author), "{apology:?} names another device");
        apology.numbers.iter().for_each(|number| _ = told.entry(*number).or_default().insert(work.key));
    }
    for (number, issues) in issues {
        let (works, told) = (BTreeSet::from_iter(issues.iter().map(|it| it.work.key)), told.remove(number));
        let told = told.unwrap_or_default();
        assert!(
            told.is_subset(&works) && told.len() + 1 == works.len(),
            "{number} is in {issues:?}; {told:?} are told"
        );
    }
    assert!(told.is_empty(), "there are apologies for numbers that nothing has: {told:?}");
}

/// Whether the work that counts bears out a gap's reason for a number with these issues.
fn is_true(gap: &Gap, issues: &[Issue<'_>], billings: &[Billing], history: &History) -> bool {
    let Some(issue) = issues.iter().find(|issue| issue.work.operation == gap.operation) else {
        return issues.is_empty()
            && match gap.reason {
                GapReason::Held | GapReason::Abandoned | GapReason::DeviceGone => gap.device.is_some(),
                GapReason::Skipped => billings.iter().any(|it| matches!(it, Billing::Skip(last) if *last >= gap.last)),
                GapReason::Unknown => history.has_forks,
                _ => false,
            };
    };
    let had = |billing: fn(Key) -> Billing| billings.contains(&billing(issue.work.key));
    let expected = match gap.reason {
        _ if issue.is_duplicate => GapReason::Duplicate,
        _ if had(Billing::Erase) => GapReason::Erased,
        GapReason::Deleted if had(Billing::Delete) => GapReason::Deleted,
        _ if had(Billing::Overwrite) => GapReason::Overwritten,
        _ => return false,
    };
    gap.reason == expected && gap.device == Some(issue.work.author)
}
