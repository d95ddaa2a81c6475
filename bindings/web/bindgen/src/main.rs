//! Does what `wasm-bindgen --target no-modules MODULE --out-dir FOLDER` does, shortens the module's panics,
//! and wraps its script in a function. That program has to be of the very version that the module was built
//! with, which sharing the module's lock file ensures.

mod panics;

use std::error::Error;
use std::fs;
use std::path::Path;

const EXPORTED_TYPES: &str = "
export default function create(registry?: unknown): typeof wasm_bindgen;
export type { wasm_bindgen };
";

fn main() -> Result<(), Box<dyn Error>> {
    let [_, module, folder] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: bindgen MODULE FOLDER".into());
    };
    let mut output = wasm_bindgen_cli_support::Bindgen::new()
        .input_path(module)
        .no_modules(true)?
        .typescript(true)
        .omit_default_module_path(true)
        .generate_output()?;
    panics::replace_with_traps(output.wasm_mut());
    output.emit(folder)?;

    // The script's variables serve one instance. Each call of the function makes new ones, so that an
    // instance that has crashed can be replaced. Its argument can keep finalizers out of such an instance.
    let name = Path::new(module).file_stem().ok_or("the module has no name")?;
    let script = Path::new(folder).join(name).with_extension("js");
    let types = script.with_extension("d.ts");
    let head =
        "export default function create(FinalizationRegistry = globalThis.FinalizationRegistry)";
    fs::write(
        &script,
        format!("{head} {{\n{}\nreturn wasm_bindgen;\n}}\n", fs::read_to_string(&script)?),
    )?;
    Ok(fs::write(&types, fs::read_to_string(&types)? + EXPORTED_TYPES)?)
}
