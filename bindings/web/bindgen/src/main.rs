//! Does what `wasm-bindgen --target web MODULE --out-dir FOLDER` does, and prepares the result for
//! compression. That program has to be of the very version that the module was built with, which
//! sharing the module's lock file ensures.

mod order;

use std::error::Error;
use std::fs;
use std::path::Path;

fn main() -> Result<(), Box<dyn Error>> {
    let [_, module, folder] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: bindgen MODULE FOLDER".into());
    };
    let mut bindgen = wasm_bindgen_cli_support::Bindgen::new();
    bindgen
        .input_path(module)
        .web(true)?
        .typescript(true)
        .omit_default_module_path(true)
        .generate(folder)?;
    let written = Path::new(folder).join(format!("{}_bg.wasm", bindgen.stem()?));
    Ok(fs::write(&written, order::by_name(&fs::read(&written)?)?)?)
}
