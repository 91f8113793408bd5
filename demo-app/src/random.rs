//! Bytes that no one can guess.

use crate::error::Result;

pub fn bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| std::io::Error::other(error.to_string()))?;
    Ok(bytes)
}

/// `N` bytes, as twice as many digits.
pub fn hex<const N: usize>() -> Result<String> {
    Ok(data_encoding::HEXLOWER.encode(&bytes::<N>()?))
}
