//! Compiles every shader of the library for devices that are not there. See docs/kernels.md.

mod listing;
mod radv;
mod rdna2;
#[path = "../../../src/backend/gpu/device/shaders.rs"]
#[allow(dead_code, reason = "the library uses more of it")]
mod shaders;
mod tint;
mod translate;
mod variants;

use std::process::ExitCode;

use variants::Variant;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const USAGE: &str = "\
usage: check-shaders COMMAND [WORD]...

  check     translate with naga to SPIR-V, MSL, HLSL and GLSL, and compile with Tint
  rdna2     compile for AMD RDNA2, report registers and instructions, and hold them to the targets
  listing   print the RDNA2 machine code

With words, only the shaders whose names have them all, as in: listing dense 3-d squared sum";

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let command = match arguments.first().map(String::as_str) {
        Some("check") => check,
        Some("rdna2") => rdna2::report,
        Some("listing") => rdna2::print_listings,
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    let faults = variants::named(&arguments[1..]).and_then(|variants| command(&variants));
    let faults = faults.unwrap_or_else(|error| vec![error.to_string()]);
    faults.iter().for_each(|fault| eprintln!("error: {fault}"));
    ExitCode::from(u8::from(!faults.is_empty()))
}

/// Returns the faults that it finds.
fn check(variants: &[Variant]) -> Result<Vec<String>> {
    let (mut faults, mut translated) = (Vec::new(), Vec::new());
    for variant in variants {
        match translate::to_every_language(variant) {
            Ok(entry_points) => translated.push((variant, entry_points)),
            Err(error) => faults.push(format!("{}: {error}", variant.name)),
        }
    }
    faults.extend(tint::complaints(&translated)?);
    let passed = variants.len() - faults.len();
    println!("{passed} of {} shaders pass naga (SPIR-V, MSL, HLSL, GLSL) and Tint", variants.len());
    Ok(faults)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn faults_of(body: &str, constants: &[(&'static str, f64)]) -> String {
        let source = format!(
            "override WIDTH = 64u;
            override DEPTH = 1u;
            fn depth() -> u32 {{ return DEPTH; }}
            struct Gapped {{ @size(16) first: u32, second: u32 }}
            @compute @workgroup_size(WIDTH)
            fn main(@builtin(local_invocation_index) lane: u32) {{ {body} }}"
        );
        let variant =
            Variant { name: "sample".into(), source, constants: constants.into(), shader: None };
        check(&[variant]).unwrap().concat()
    }

    #[test]
    fn a_sound_shader_passes() {
        assert_eq!(faults_of("workgroupBarrier();", &[("WIDTH", 32.0)]), "");
    }

    #[test]
    fn naga_rejects_wrong_types_optional_features_and_unknown_constants() {
        assert!(faults_of("let x: f32 = lane;", &[]).starts_with("sample: naga"));
        assert!(faults_of("let x = f64(lane);", &[]).starts_with("sample: naga"));
        assert!(faults_of("", &[("HEIGHT", 1.0)]).starts_with("sample: naga"));
    }

    #[test]
    fn a_constant_that_the_entry_point_does_not_reach_is_rejected() {
        assert_eq!(faults_of("let x = depth();", &[("DEPTH", 2.0)]), "");
        assert!(faults_of("", &[("DEPTH", 2.0)]).contains("given DEPTH"));
    }

    #[test]
    fn a_layout_that_glsl_would_lose_is_rejected() {
        let faults = faults_of("var gapped = Gapped(lane, lane);", &[]);
        assert!(faults.starts_with("sample: naga, to GLSL: `Gapped`"), "{faults}");
    }

    #[test]
    fn tint_rejects_a_barrier_that_some_lanes_miss() {
        let faults = faults_of("if lane == 0u { return; } workgroupBarrier();", &[]);
        assert!(faults.starts_with("sample: Tint") && faults.contains("uniform"), "{faults}");
    }

    #[test]
    fn tint_sees_the_constants() {
        let faults = faults_of("", &[("WIDTH", 512.0)]);
        assert!(faults.starts_with("sample: Tint") && faults.contains("512"), "{faults}");
    }
}
