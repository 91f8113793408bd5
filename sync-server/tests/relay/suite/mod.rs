//! The protocol's promises, checked once on each storage.

mod admission;
mod appends;
mod attachments;
mod batches;
mod dropping;
mod membership;
mod packs;
mod people;
mod room;
mod trims;
mod visits;

use triplicate_relay::Config;

use crate::support::Site;

/// Starts a relay on the storage under test, with these changes to its settings.
type Start<'a> = &'a dyn Fn(&dyn Fn(&mut Config)) -> Site;

macro_rules! suite {
    ($($module:ident::$name:ident,)*) => {
        mod sqlite {
            $(#[test]
            fn $name() {
                super::$module::$name(&|adjust| super::Site::with(adjust));
            })* }

        /// One test, so that one server does for all.
        #[test]
        #[cfg(unix)]
        #[ignore = "needs PostgreSQL"]
        fn the_same_on_postgres() {
            let cluster = crate::support::Cluster::start();
            $(println!("{}", stringify!($name));
            $module::$name(&|adjust| Site::with(|config| {
                config.postgres = Some(cluster.new_database());
                adjust(config);
            }));)*
        }

        #[test]
        #[cfg(unix)]
        #[ignore = "needs SeaweedFS"]
        fn the_same_with_a_bucket() {
            let server = crate::support::Seaweed::start();
            $(if stringify!($module) == "attachments" {
                println!("{}", stringify!($name));
                $module::$name(&|adjust| Site::with(|config| {
                    config.s3 = Some(server.new_prefix());
                    adjust(config);
                }));
            })*
        }
    };
}

suite! {
    admission::a_former_admin_takes_over_neither_alone_nor_with_an_accomplice,
    admission::a_former_admin_neither_revokes_an_invite_nor_lets_a_removed_device_write,
    admission::a_join_that_an_admin_signed_vouches_for_nothing_before_it,
    admission::a_member_adds_no_device_with_a_used_or_expired_invite,
    admission::any_member_refills_what_the_admins_did,
    admission::a_stranger_is_turned_away_before_any_signature_is_checked,
    appends::a_group_takes_what_fits_and_leaves_the_rest_untouched,
    appends::a_space_that_fails_its_group_fails_no_other,
    appends::a_batch_is_passed_on_to_waiting_members_and_not_to_a_removed_one,
    attachments::an_upload_resumes_after_a_restart_and_is_served_meanwhile,
    attachments::requests_sent_together_take_effect_in_order,
    attachments::a_cheating_member_neither_poisons_nor_overwrites,
    attachments::only_present_members_with_the_capability_reach_attachments,
    attachments::a_reader_stores_only_what_is_held_or_another_asked_for,
    attachments::what_is_asked_for_in_vain_is_announced_until_whole_or_released,
    attachments::a_release_spares_what_was_offered_after_the_admin_looked,
    attachments::quota_is_taken_by_a_manifest_and_given_back_by_a_release,
    attachments::a_damaged_piece_is_not_served_and_is_wanted_again,
    attachments::a_row_without_its_bytes_promises_nothing,
    attachments::bytes_without_a_row_are_served_or_released,
    attachments::a_backup_serves_attachments_and_asks_for_those_that_it_could_not_take,
    batches::a_waiting_pull_is_answered_by_another_devices_push,
    batches::acknowledged_batches_survive_a_restart_and_count_once,
    batches::pages_respect_their_limits_and_name_what_the_device_has,
    batches::the_largest_batch_fits_a_page_after_a_large_one,
    batches::a_cursor_from_another_history_has_diverged,
    batches::each_bad_batch_is_refused_alone,
    batches::a_condition_fails_only_on_a_related_batch_or_another_history,
    batches::of_racing_conditional_appends_exactly_one_wins,
    batches::concurrent_writers_make_one_gapless_history,
    membership::creating_a_space_needs_the_token_and_a_member,
    membership::a_token_creates_no_more_spaces_than_its_quota,
    membership::a_stranger_gets_nothing,
    membership::an_invite_works_once_and_only_while_open,
    membership::a_ticket_gets_its_device_past_an_expired_invite,
    membership::a_removed_device_learns_of_its_removal_and_nothing_later,
    membership::leaving_is_confirmed_before_the_space_closes,
    membership::a_demoted_admin_cannot_strike_back_through_old_parents,
    membership::a_demoted_admin_cannot_strike_back_through_a_device_of_its_own,
    membership::an_outsider_cannot_bring_the_fork_that_invites_it,
    membership::only_an_admin_gets_the_last_room_in_the_membership_log,
    membership::a_busy_device_cannot_starve_its_removal,
    membership::a_full_membership_log_still_takes_a_removal,
    membership::a_destroyed_space_is_not_refilled,
    packs::a_pack_replaces_only_its_authors_batches_in_its_ranges,
    packs::the_same_packs_remain_in_any_order_of_arrival,
    packs::a_cursor_stays_valid_in_the_gap_that_a_pack_leaves,
    packs::a_full_space_names_its_quota_and_a_pack_makes_room,
    people::a_device_enters_by_a_good_card_of_a_present_member_and_by_no_other,
    people::a_switched_space_shows_only_the_switch_to_a_connection_without_the_capability,
    people::only_a_present_admin_switches_a_space_over,
    people::one_device_does_not_become_two_people,
    people::a_thief_does_not_stay_ahead_of_its_lock_out,
    people::nothing_that_a_thief_does_after_a_restore_keeps_the_lost_lock_out_out,
    people::a_thief_that_pairs_without_end_is_stopped_and_then_locked_out,
    room::a_reader_locks_out_a_thief_whatever_it_and_another_person_have_filled,
    room::a_home_space_that_a_thief_has_filled_takes_a_recovery_and_then_more,
    dropping::history_goes_with_the_last_chunk_and_earlier_cursors_diverge,
    dropping::a_condition_from_before_the_dropped_history_is_a_conflict,
    dropping::a_trim_from_another_history_drops_only_the_snapshots_that_it_replaces,
    dropping::a_later_trim_waits_for_no_earlier_one_and_is_never_undone_by_it,
    dropping::chunks_that_are_still_needed_outlive_the_history_around_them,
    dropping::the_head_is_reached_when_the_newest_batches_were_dropped,
    dropping::the_grace_ends_with_nobody_asking,
    dropping::a_long_history_is_dropped_while_another_node_writes,
    dropping::a_backup_keeps_what_was_dropped_and_what_is_to_be,
    trims::a_trimmed_space_is_closed_to_a_connection_without_the_capability,
    trims::a_trim_needs_a_present_admin_behind_it,
    trims::a_chunk_is_taken_only_if_its_authors_trim_names_it,
    trims::a_full_space_can_trim_within_bounds,
    trims::a_full_membership_log_takes_trims_and_then_a_removal,
    trims::swaps_reach_every_member_and_outlast_a_restart_but_not_a_removal,
    visits::visits_outlast_a_restart_and_a_removal,
}
