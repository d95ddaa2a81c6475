//! Ratios within one run. docs/performance.md describes each part and holds its figures.
//!
//! ```text
//! cargo bench --bench speed                            # every part
//! cargo bench --bench speed -- iterations unbalanced   # some
//! ```
//!
//! `SINKHORN_BENCH_PROBLEMS` names a folder with more problems for `iterations` and `unbalanced`, and
//! `SINKHORN_BENCH_DOTMARK` one with pairs of images for `dotmark`.

mod batch;
mod exact;
mod geometries;
mod grids;
mod growth;
mod iterations;
mod measure;
mod problems;
mod sizes;
mod worker;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;
type Part = (&'static str, fn() -> Result);

const PARTS: [Part; 12] = [
    ("iterations", iterations::balanced),
    ("unbalanced", iterations::unbalanced),
    ("tiny", batch::tiny),
    ("batch", batch::together),
    ("traffic", batch::traffic),
    ("geometries", geometries::run),
    ("wide", geometries::wide),
    ("grid", grids::growth),
    ("pictures", sizes::pictures),
    ("dotmark", grids::dotmark),
    ("growth", growth::run),
    ("memory", sizes::memory),
];

fn main() -> Result {
    // Cargo adds `--bench`.
    let arguments: Vec<String> = std::env::args().skip(1).filter(|a| a != "--bench").collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--worker", request] => worker::serve(request),
        ["--exact", request] => exact::serve(request),
        ["--case", backend, case] => sizes::case(backend, case),
        ["--grow", kind, size] => growth::case(kind, size),
        [] => PARTS.iter().try_for_each(run),
        names => names
            .iter()
            .map(|name| find(name))
            .collect::<Result<Vec<_>>>()?
            .iter()
            .try_for_each(run),
    }
}

fn find(name: &str) -> Result<Part> {
    let known = PARTS.map(|(name, _)| name).join(", ");
    let part = PARTS.into_iter().find(|part| part.0 == name);
    Ok(part.ok_or(format!("there is no part `{name}`; there are {known}"))?)
}

fn run((name, part): &Part) -> Result {
    println!("\n## {name}\n");
    part()
}
