//! Does what `wasm-bindgen --target web MODULE --out-dir FOLDER` does, and shortens its panics. That
//! program has to be of the very version that the module was built with, which sharing the module's
//! lock file ensures.

mod panics;

use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    let [_, module, folder] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: bindgen MODULE FOLDER".into());
    };
    let mut output = wasm_bindgen_cli_support::Bindgen::new()
        .input_path(module)
        .web(true)?
        .typescript(true)
        .omit_default_module_path(true)
        .generate_output()?;
    panics::replace_with_traps(output.wasm_mut());
    Ok(output.emit(folder)?)
}
