//! The file as a whole: opening, upgrading, checking, encrypting, copying and mending it.

pub mod backup;
pub mod check;
pub mod cipher;
pub mod device;
pub mod forget;
mod gate;
pub mod location;
pub mod open;
pub mod rekey;
pub mod restore;
pub mod salvage;
pub mod upgrade;
pub mod write_behind;
