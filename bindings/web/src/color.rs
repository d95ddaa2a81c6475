//! Colour transfer between pictures that have the shape of `ImageData`.

use js_sys::Function;
use sinkhorn_wgpu::Result;
use sinkhorn_wgpu::color::{Finish, Histogram, Range, Transfer};
use wasm_bindgen::JsValue;

use crate::fields::{Fields, invalid};
use crate::results::Record;
use crate::solver::solver;
use crate::task::watched;

/// The nodes along each side of a table.
const LATTICE: usize = 33;

struct Picture {
    bytes: Vec<u8>,
    width: usize,
    height: usize,
}

impl Picture {
    fn new(name: &'static str, value: JsValue) -> Result<Self> {
        let mut fields = Fields::new(name, value)?;
        let bytes = fields.required("data", Fields::bytes)?;
        let [width, height] =
            [fields.required("width", Fields::count)?, fields.required("height", Fields::count)?];
        match width.checked_mul(height).and_then(|pixels| pixels.checked_mul(4))
            == Some(bytes.len())
        {
            true => Ok(Self { bytes, width, height }),
            false => invalid(format!(
                "{name}.data has {} bytes, which is not 4 for each of {width} × {height} pixels",
                bytes.len()
            )),
        }
    }

    fn pixels(&mut self) -> &mut [[u8; 4]] {
        self.bytes.as_chunks_mut().0
    }

    /// Reads an option that has a byte for each of this picture's pixels.
    fn mask(&self, options: &mut Fields, key: &'static str) -> Result<Option<Vec<u8>>> {
        match options.bytes(key)? {
            Some(mask) if mask.len() != self.width * self.height => invalid(format!(
                "options.{key} has {} bytes, which is not one for each of {} × {} pixels",
                mask.len(),
                self.width,
                self.height
            )),
            mask => Ok(mask),
        }
    }

    fn count(&mut self, transfer: &Transfer, mask: Option<&[u8]>) -> Result<Histogram> {
        let Some(mask) = mask else { return transfer.histogram(self.pixels()) };
        let mut histogram = transfer.histogram(&self.pixels()[..0])?;
        histogram.add_masked(self.pixels(), mask).map(|()| histogram)
    }
}

pub async fn transfer(
    picture: JsValue,
    reference: JsValue,
    options: JsValue,
    on_progress: Function,
) -> Result<JsValue> {
    let mut picture = Picture::new("picture", picture)?;
    let mut reference = Picture::new("reference", reference)?;
    let mut options = Fields::new("options", options)?;
    let mut transfer = Transfer::default().lattice(LATTICE);
    transfer = options.number("strength")?.into_iter().fold(transfer, Transfer::strength);
    transfer = options.number("lightness")?.into_iter().fold(transfer, Transfer::lightness);
    transfer = options.number("color")?.into_iter().fold(transfer, Transfer::color);
    transfer = transfer.natural(options.flag("natural")? == Some(true));
    transfer = options.number("epsilon")?.into_iter().fold(transfer, Transfer::epsilon);
    transfer = options.number("rho")?.into_iter().fold(transfer, Transfer::rho);
    let wants_cube = options.flag("cube")? == Some(true);
    let wants_table = options.flag("table")? == Some(true);
    let regrain = options.flag("regrain")?.unwrap_or(!wants_cube && !wants_table);
    let mask = picture.mask(&mut options, "mask")?;
    let reference_mask = reference.mask(&mut options, "referenceMask")?;
    let is_everywhere = options.flag("everywhere")? == Some(true);
    if wants_cube || wants_table {
        // A texture spans the full range, and some programs misread a file for any other.
        transfer = transfer.range(Range::Full);
    }
    let solver = solver(options).await?;

    let source = picture.count(&transfer, mask.as_deref())?;
    let reference = reference.count(&transfer, reference_mask.as_deref())?;
    let fit = transfer.fit_async(&solver, &source, &reference, watched(&on_progress)).await?;
    let mut finish = Finish::default().regrain(regrain).dither(regrain);
    if let Some(mask) = mask.as_deref().filter(|_| !is_everywhere) {
        finish = finish.mask(mask);
    }
    let width = picture.width;
    fit.lut().apply_to_picture(picture.pixels(), width, finish)?;
    let texels = wants_table.then(|| fit.lut().to_array(LATTICE)).transpose()?;
    let table = texels
        .map(|texels| Record::default().with("data", texels.as_flattened()).with("size", LATTICE));
    let mut cube = Vec::new();
    let is_written = wants_cube && fit.lut().write_cube(&mut cube).is_ok();
    Ok(Record::of_solves(fit.status(), fit.solution())
        .with("data", &picture.bytes[..])
        .with("width", picture.width)
        .with("height", picture.height)
        .with("cube", str::from_utf8(&cube).ok().filter(|_| is_written))
        .with("table", table)
        .into())
}
