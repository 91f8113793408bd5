//! History that ends: trims and erasures, between real devices and a real relay.

mod history;
