//! The file as a whole: opening, upgrading, checking, copying and mending it.

pub mod backup;
pub mod check;
pub mod device;
pub mod forget;
pub mod location;
pub mod open;
pub mod restore;
pub mod salvage;
pub mod upgrade;
