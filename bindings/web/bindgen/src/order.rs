//! Puts a module's functions in the order of their names. wasm-bindgen orders them by size, which
//! takes related code beyond the reach of gzip's window, and costs 3% of a download.

use std::collections::HashMap;
use std::convert::Infallible;

use wasm_encoder::reencode::{Error, Reencode};
use wasm_encoder::{CodeSection, FunctionSection, Module};
use wasmparser::{
    CodeSectionReader, CustomSectionReader, FunctionSectionReader, KnownCustom, Name, Parser,
    Payload, TypeRef,
};

type Result<T> = std::result::Result<T, Error>;

struct Order {
    /// Imported functions have the first indices, and keep them.
    imported: u32,
    /// The old index of each of the module's own functions, in the new order.
    functions: Vec<u32>,
    new_indices: HashMap<u32, u32>,
}

/// The result has no names, nor any other custom section.
pub fn by_name(wasm: &[u8]) -> Result<Vec<u8>> {
    let (mut imported, mut own, mut names) = (0, 0, HashMap::new());
    for payload in Parser::new(0).parse_all(wasm) {
        match payload? {
            Payload::ImportSection(imports) => {
                for import in imports.into_imports() {
                    imported += u32::from(matches!(import?.ty, TypeRef::Func(_)));
                }
            }
            Payload::FunctionSection(functions) => own = functions.count(),
            Payload::CustomSection(section) => names.extend(function_names(&section)?),
            _ => {}
        }
    }
    let mut functions = Vec::from_iter(imported..imported + own);
    functions.sort_by_key(|index| names.get(index));
    let new_indices = functions.iter().copied().zip(imported..).collect();
    let mut module = Module::new();
    Order { imported, functions, new_indices }.parse_core_module(
        &mut module,
        Parser::new(0),
        wasm,
    )?;
    Ok(module.finish())
}

fn function_names<'a>(section: &CustomSectionReader<'a>) -> Result<Vec<(u32, &'a str)>> {
    if let KnownCustom::Name(subsections) = section.as_known() {
        for subsection in subsections {
            if let Name::Function(names) = subsection? {
                return names
                    .into_iter()
                    .map(|name| Ok(name.map(|name| (name.index, name.name))?))
                    .collect();
            }
        }
    }
    Ok(Vec::new())
}

impl Order {
    fn arranged<T: Clone>(
        &self,
        items: impl IntoIterator<Item = wasmparser::Result<T>>,
    ) -> Result<Vec<T>> {
        let items = items.into_iter().collect::<wasmparser::Result<Vec<T>>>()?;
        Ok(self
            .functions
            .iter()
            .map(|index| items[(index - self.imported) as usize].clone())
            .collect())
    }
}

impl Reencode for Order {
    type Error = Infallible;

    fn function_index(&mut self, index: u32) -> Result<u32> {
        Ok(*self.new_indices.get(&index).unwrap_or(&index))
    }

    fn parse_function_section(
        &mut self,
        to: &mut FunctionSection,
        types: FunctionSectionReader,
    ) -> Result<()> {
        for index in self.arranged(types)? {
            to.function(index);
        }
        Ok(())
    }

    fn parse_code_section(
        &mut self,
        to: &mut CodeSection,
        bodies: CodeSectionReader,
    ) -> Result<()> {
        self.arranged(bodies)?.into_iter().try_for_each(|body| self.parse_function_body(to, body))
    }

    fn parse_custom_section(&mut self, _: &mut Module, _: CustomSectionReader) -> Result<()> {
        Ok(())
    }
}
