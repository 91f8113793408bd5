//! Joins the tutorial's Rust blocks into one file, which a test includes.

use std::path::Path;

const TUTORIAL: &str = "../docs/tutorial.md";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed={TUTORIAL}");
    let page = std::fs::read_to_string(TUTORIAL)?;
    let program: String = page.split("```").skip(1).step_by(2).filter_map(|it| it.strip_prefix("rust")).collect();
    Ok(std::fs::write(Path::new(&std::env::var("OUT_DIR")?).join("tutorial.rs"), program)?)
}
