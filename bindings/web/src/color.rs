//! Colour transfer between pictures that have the shape of `ImageData`.

use js_sys::Function;
use sinkhorn_wgpu::Result;
use sinkhorn_wgpu::color::{Finish, Range, Transfer};
use wasm_bindgen::JsValue;

use crate::fields::{Fields, invalid};
use crate::results::Record;
use crate::solver::solver;
use crate::task::watched;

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
}

pub async fn transfer(
    picture: JsValue,
    reference: JsValue,
    options: JsValue,
    on_progress: Function,
) -> Result<Record> {
    let mut picture = Picture::new("picture", picture)?;
    let mut reference = Picture::new("reference", reference)?;
    let mut options = Fields::new("options", options)?;
    let mut transfer = Transfer::default();
    transfer = options.number("strength")?.into_iter().fold(transfer, Transfer::strength);
    transfer = options.number("lightness")?.into_iter().fold(transfer, Transfer::lightness);
    transfer = options.number("color")?.into_iter().fold(transfer, Transfer::color);
    transfer = transfer.natural(options.flag("natural")? == Some(true));
    transfer = options.number("epsilon")?.into_iter().fold(transfer, Transfer::epsilon);
    transfer = options.number("rho")?.into_iter().fold(transfer, Transfer::rho);
    let wants_cube = options.flag("cube")? == Some(true);
    let regrain = options.flag("regrain")?.unwrap_or(!wants_cube);
    if wants_cube {
        // Some programs misread a table for any other range.
        transfer = transfer.range(Range::Full);
    }
    let solver = solver(options).await?;

    let counts = [transfer.histogram(picture.pixels())?, transfer.histogram(reference.pixels())?];
    let fit = transfer.fit_async(&solver, &counts[0], &counts[1], watched(&on_progress)).await?;
    let width = picture.width;
    fit.lut().apply_to_picture(
        picture.pixels(),
        width,
        Finish::default().regrain(regrain).dither(regrain),
    )?;
    let mut cube = Vec::new();
    let is_written = wants_cube && fit.lut().write_cube(&mut cube).is_ok();
    Ok(Record::of_solves(fit.status(), fit.solution())
        .with("data", &picture.bytes[..])
        .with("width", picture.width)
        .with("height", picture.height)
        .with("cube", str::from_utf8(&cube).ok().filter(|_| is_written)))
}
