//! The examples, each of which asserts its own story.

#![allow(dead_code, clippy::duplicate_mod, reason = "each example is a whole program, with a `main` and its support")]

#[path = "../../core/examples/bank.rs"]
mod bank;
#[path = "../../core/examples/bookshop.rs"]
mod bookshop;
#[path = "../../core/examples/box_office.rs"]
mod box_office;
#[path = "../../core/examples/cart.rs"]
mod cart;
#[path = "../../core/mirror/examples/van_sales.rs"]
mod van_sales;

use triplicate_relay::Relay;

#[test]
fn the_cart_loses_no_addition_and_undoes_no_removal() {
    cart::run(&Relay::ephemeral().unwrap().link()).unwrap();
}

#[test]
fn the_bank_clears_once_bounces_and_states() {
    bank::run(&Relay::ephemeral().unwrap().link()).unwrap();
}

#[test]
fn the_bookshop_shares_confirms_ships_once_and_apologises() {
    bookshop::run(&Relay::ephemeral().unwrap().link()).unwrap();
}

#[test]
fn the_box_office_expires_holds_and_bounds_overbooking() {
    box_office::run(&Relay::ephemeral().unwrap().link()).unwrap();
}

#[test]
fn the_vans_number_offline_keep_the_rules_and_cut_a_short_line() {
    van_sales::run(&Relay::ephemeral().unwrap().link()).unwrap();
}
