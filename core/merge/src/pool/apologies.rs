//! What a pool's replay says to those whom it blames.

use std::collections::BTreeMap;

use super::{Blame, Posting};
use crate::op::Entry;
use crate::{ApologyKind, Basis, Dot, Grounds};

/// One apology for each kind of blame on a cause's entries, which come in order.
pub fn grounds(pool: &str, cause: Dot, blamed: impl Iterator<Item = (Posting, Blame)>) -> Vec<Grounds> {
    let mut by_kind: BTreeMap<ApologyKind, (Posting, Blame)> = BTreeMap::new();
    for (posting, blame) in blamed {
        let add = |(_, total): &mut (Posting, Blame)| total.amount = total.amount.saturating_add(blame.amount);
        by_kind.entry(blame.kind).and_modify(add).or_insert((posting, blame));
    }
    let grounds = by_kind.into_values().map(|(posting, blame)| Grounds {
        kind: blame.kind,
        subject: pool.to_owned(),
        cause,
        operations: [posting.operation]
            .into_iter()
            .chain(blame.culprit.filter(|it| *it != posting.operation))
            .collect(),
        amount: Some(blame.amount),
        message: explain(pool, posting.entry, blame),
    });
    grounds.collect()
}

fn explain(pool: &str, entry: Entry, Blame { kind, amount, .. }: Blame) -> String {
    let why = match (entry, kind) {
        (Entry::WriteOff(_), _) => return format!("A write-off left “{pool}” {amount} short of its floor."),
        (_, ApologyKind::WriteOff) => "a write-off left too little to keep that promise",
        (_, ApologyKind::ShareSpentTwice) => "the share it came from had already been spent or reclaimed",
        (Entry::Take(_, Basis::Guess), _) => "that was a guess, and there turned out not to be enough",
        _ => "there turned out not to be enough",
    };
    format!("{amount} from “{pool}” was promised, but {why}.")
}
