use triplicate_protocol::membership::Listing;

use super::*;

#[test]
fn what_version_1_made_void_stays_void() {
    let mut ours = Log::unswitched();
    ours.enrol(FOUNDER, 1, Role::Admin);
    let mut fork = ours.clone();
    ours.set_role(1, device(1), None);
    fork.enrol(1, 2, Role::Admin);
    let mut both = ours.merged(&fork);
    assert_eq!(both.roles([2]), [None]);
    both.act(FOUNDER, Action::Switch);
    assert!(both.0.is_switched());
    assert_eq!(both.roles([0, 1, 2]), [ADMIN, None, None]);
}

#[test]
fn a_former_admins_own_switch_does_not_void_its_removal() {
    let mut ours = Log::unswitched();
    let mut forged = ours.clone();
    ours.enrol(FOUNDER, 1, Role::Admin);
    ours.set_role(1, device(FOUNDER), None);
    let mut seen = ours.clone();
    ours.act(1, Action::Switch);
    forged.enrol(FOUNDER, 2, Role::Admin);
    forged.set_role(FOUNDER, device(FOUNDER), None);
    // By version 1, the forgery has won here.
    seen = seen.merged(&forged);
    seen.act(2, Action::Switch);
    assert_eq!(ours.merged(&seen).roles([0, 1, 2]), [None, ADMIN, None]);
}

#[test]
fn the_new_actions_mean_nothing_in_a_space_that_no_admin_switched() {
    let mut log = Log::unswitched();
    log.enrol(FOUNDER, 1, Role::Reader);
    let facts = |log: &Log| format!("{:?}", (log.0.members(), log.0.people(), log.0.recipients(), log.0.host()));
    let (before, mut unsigned) = (facts(&log), card(1, 0, &[FOUNDER, 1, 2]));
    unsigned.generation.number = 7;
    let actions = [
        Action::Switch,
        Action::Home,
        Action::Enter(card(1, 0, &[FOUNDER, 1, 2])),
        Action::Enter(unsigned),
        Action::LockOut { card: card(1, 1, &[1]), accepted: vec![BATCH] },
        Action::List(Listing { space: log.0.space(), place: None }),
    ];
    for action in actions {
        assert!(log.attempt(2, action.clone()).is_err(), "a stranger's is refused, as by the first release");
        let entry = log.act(1, action);
        assert!(!log.0.is_switched() && !log.0.takes_away(&entry));
        assert_eq!(facts(&log), before);
    }
    log.act(FOUNDER, Action::Switch);
    assert_eq!(facts(&log), before, "nor do they once it is switched");
}
