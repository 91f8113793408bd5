//! Holds, bookings, expiry and double bookings.

use std::time::Duration;

use triplicate::SeatState::{self, Available, Booked, Held};
use triplicate::{ApologyKind, Operation, Options, Space, Verdict};
use triplicate_tests::simulation;

use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);

#[track_caller]
fn assert_seat(space: &Space, state: SeatState, holder: Option<&str>) {
    let seat = space.seat("A1").unwrap();
    assert_eq!((seat.state, seat.holder.as_deref()), (state, holder));
}

fn let_a_hold_expire(space: &Space, holder: &str) {
    confirm(space, |tx| tx.hold("A1", holder, Duration::from_millis(20))).unwrap();
    reach(&mut watch(space, "select state from triplicate_seats"), vec![Available]);
}

#[test]
fn a_seat_goes_from_available_to_held_to_booked_and_back() {
    let world = World::new();
    let [a, b] = world.devices();
    assert_seat(&a, Available, None);
    confirm(&a, |tx| tx.hold("A1", "ada", HOUR)).unwrap();
    assert_seat(&a, Held, Some("ada"));
    confirm(&b, |tx| tx.book("A1", "ada")).unwrap();
    assert_seat(&b, Booked, Some("ada"));
    commit(&b, |tx| tx.release("A1", "ada")).unwrap();
    converge(&[&a, &b]);
    assert_seat(&a, Available, None);
}

#[test]
fn a_seat_that_someone_has_is_refused_to_others() {
    let world = World::new();
    let [space] = world.devices();
    confirm(&space, |tx| tx.hold("A1", "ada", HOUR)?.book("A2", "ada")).unwrap();
    for seat in ["A1", "A2"] {
        assert_refused(&space, "seat_taken", "ada", || {
            confirm(&space, |tx| tx.book("A3", "bob")?.hold(seat, "bob", HOUR))
        });
        assert_refused(&space, "seat_taken", "ada", || confirm(&space, |tx| tx.book(seat, "bob")));
        assert_refused(&space, "seat_taken", "ada", || commit(&space, |tx| tx.release(seat, "bob")));
    }
}

#[test]
fn holding_and_booking_need_confirming_and_a_real_duration() {
    let world = World::new();
    let [space] = world.devices();
    assert_refused(&space, "needs_confirmation", "holding", || commit(&space, |tx| tx.hold("A1", "ada", HOUR)));
    assert_refused(&space, "needs_confirmation", "booking", || commit(&space, |tx| tx.book("A1", "ada")));
    for seconds in ["0", "-1", "1e17", "1e300"] {
        let json = format!(r#"{{"effects": [{{"do": "hold", "seat": "A1", "holder": "ada", "seconds": {seconds}}}]}}"#);
        assert_refused(&space, "invalid_input", "hold", || {
            confirm(&space, |tx| tx.apply(&Operation::from_json(&json)?))
        });
    }
}

#[test]
fn a_holder_can_renew() {
    let world = World::new();
    let [space] = world.devices();
    let [first, renewed] = [1, 2].map(|hours| {
        confirm(&space, |tx| tx.hold("A1", "ada", HOUR * hours)).unwrap();
        space.seat("A1").unwrap().until.unwrap()
    });
    assert!(renewed - first >= 3_600_000);
}

#[test]
fn a_live_view_refreshes_when_a_hold_expires_with_no_commit() {
    let world = World::new();
    let [space] = world.devices();
    let mut seats = watch(&space, "select state from triplicate_seats");
    // A loaded machine may miss a short hold altogether.
    let was_seen_held = (0..7).any(|round| {
        confirm(&space, |tx| tx.hold("A1", "ada", Duration::from_millis(300 << round))).unwrap();
        seats.changed_within(Duration::ZERO).wait().unwrap() == Some(vec![Held])
    });
    assert!(was_seen_held);
    reach(&mut seats, vec![Available]);
}

#[test]
fn an_expired_hold_is_taken_over_and_its_holder_can_no_longer_book() {
    let world = World::new();
    let [a, b] = world.devices();
    let_a_hold_expire(&a, "ada");
    confirm(&b, |tx| tx.hold("A1", "bob", HOUR)).unwrap();
    // It has not heard of the takeover, and must not release the new hold.
    commit(&a, |tx| tx.release("A1", "ada")).unwrap();
    assert_eq!(confirm(&a, |tx| tx.book("A1", "ada")).unwrap_err().kind(), "seat_taken");
    converge(&[&a, &b]);
    assert_seat(&a, Held, Some("bob"));
}

#[test]
fn another_holders_expired_hold_does_not_refuse_a_release() {
    let world = World::new();
    let [space] = world.devices();
    let_a_hold_expire(&space, "ada");
    commit(&space, |tx| tx.release("A1", "bob")).unwrap();
    confirm(&space, |tx| tx.book("A1", "ada")).unwrap();
    assert_seat(&space, Booked, Some("ada"));
}

#[test]
fn deadlines_follow_the_relays_clock_and_not_a_devices() {
    let now_ms = || std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let skewed = |days: i64| {
        simulation::with_clock(Options::new().paused(true), move || now_ms().strict_add_signed(days * 86_400_000))
    };
    let world = World::new();
    let [slow, fast] = world.space_on([-400, 400].map(|days| skewed(days).in_memory().unwrap()));
    confirm(&slow, |tx| tx.hold("A1", "ada", HOUR)).unwrap();
    assert_eq!(confirm(&fast, |tx| tx.hold("A1", "bob", HOUR)).unwrap_err().kind(), "seat_taken");
    assert_seat(&slow, Held, Some("ada"));
    assert_seat(&fast, Held, Some("ada"));
}

#[test]
fn two_bookings_that_meet_after_a_relay_restore_owe_the_later_an_apology() {
    let mut world = World::new();
    let [a, b] = world.devices();
    world.back_up_relay();
    let first = confirm(&a, |tx| tx.book("A1", "ada")).unwrap().id;
    world.restore_relay();
    let later = confirm(&b, |tx| tx.book("A1", "bob")).unwrap().id;
    converge(&[&a, &b]);
    assert_seat(&b, Booked, Some("ada"));
    let apology = only_apology(&a);
    assert_eq!(
        (apology.kind, apology.message.as_str()),
        (ApologyKind::DoubleBooking, "“A1” was booked for bob, but ada had booked it first.")
    );
    assert_eq!(apology.involved.iter().map(|operation| operation.id).collect::<Vec<_>>(), [later, first]);

    confirm(&a, |tx| tx.settle(apology.id, Verdict::Void)?.book("A2", "bob")).unwrap();
    commit(&a, |tx| tx.release("A1", "ada")).unwrap();
    converge(&[&a, &b]);
    assert_seat(&b, Available, None);
    assert_eq!((b.seat("A2").unwrap().state, owed(&b)), (Booked, vec![]));
}

#[test]
fn of_two_holds_that_meet_the_one_that_shows_can_book() {
    let mut world = World::new();
    let [a, b] = world.devices();
    world.back_up_relay();
    confirm(&a, |tx| tx.hold("A1", "ada", HOUR)).unwrap();
    world.restore_relay();
    confirm(&b, |tx| tx.hold("A1", "bob", 2 * HOUR)).unwrap();
    converge(&[&a, &b]);
    assert_seat(&a, Held, Some("bob"));
    assert_refused(&a, "seat_taken", "bob", || confirm(&a, |tx| tx.book("A1", "ada")));
    confirm(&b, |tx| tx.book("A1", "bob")).unwrap();
}
