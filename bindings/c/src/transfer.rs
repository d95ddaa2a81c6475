//! Colour transfer.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use sinkhorn_wgpu::color::{Finish, Lut, Range, Transfer};
use sinkhorn_wgpu::{Progress, Status};

use crate::arguments::{create, free, invalid, member, not_null, room};
use crate::option::sinkhorn_option;
use crate::picture::{Layout, Pixels, sinkhorn_picture};
use crate::result::{guard, sinkhorn_result};
use crate::solution::sinkhorn_status;
use crate::solver::sinkhorn_solver;

/// The settings of a colour transfer.
#[derive(Clone, Copy, Default)]
pub struct sinkhorn_transfer {
    transfer: Transfer,
    finish: Finish<'static>,
}

/// A look-up table from old colours to new ones.
pub struct sinkhorn_lut {
    lut: Lut,
    status: Status,
    finish: Finish<'static>,
}

/// Which values a table spans.
#[derive(Clone, Copy, bytemuck::CheckedBitPattern)]
#[repr(u32)]
pub enum sinkhorn_range {
    /// Those that occur. This is the default.
    Auto = 0,
    /// From 0 to 1, whatever the picture holds. Take this for `sinkhorn_lut_texels`.
    Full = 1,
    /// Those that occur, on a logarithmic scale. Take this for linear light.
    Log = 2,
}

/// A transfer with the default settings.
#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_transfer_new(
    out: Option<&mut MaybeUninit<*mut sinkhorn_transfer>>,
) -> sinkhorn_result {
    create(out, || Ok(sinkhorn_transfer::default()))
}

/// Sets an option for the tables that are fitted from now on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_transfer_set(
    transfer: Option<&mut sinkhorn_transfer>,
    option: MaybeUninit<sinkhorn_option>,
    value: f64,
) -> sinkhorn_result {
    guard(|| {
        let handle = not_null("transfer", transfer)?;
        // SAFETY: It comes from C.
        let option = unsafe { member("option", option) }?;
        let sinkhorn_transfer { mut transfer, mut finish } = *handle;
        match option {
            sinkhorn_option::Epsilon => transfer = transfer.epsilon(value),
            sinkhorn_option::TargetRho => transfer = transfer.rho(value),
            sinkhorn_option::Strength => transfer = transfer.strength(value),
            sinkhorn_option::Lightness => transfer = transfer.lightness(value),
            sinkhorn_option::Color => transfer = transfer.color(value),
            sinkhorn_option::Natural => transfer = transfer.natural(option.switch(value)?),
            sinkhorn_option::Lattice => transfer = transfer.lattice(option.whole(value)? as usize),
            sinkhorn_option::Range => {
                transfer =
                    transfer.range(match bytemuck::checked::try_cast(option.whole(value)?) {
                        Ok(sinkhorn_range::Auto) => Range::Auto,
                        Ok(sinkhorn_range::Full) => Range::Full,
                        Ok(sinkhorn_range::Log) => Range::Log,
                        Err(_) => return Err(invalid(format!("{value} is no sinkhorn_range"))),
                    });
            }
            sinkhorn_option::Regrain => finish = finish.regrain(option.switch(value)?),
            sinkhorn_option::Dither => finish = finish.dither(option.switch(value)?),
            _ => return Err(option.is_not_of("a transfer")),
        }
        transfer.validate()?;
        *handle = sinkhorn_transfer { transfer, finish };
        Ok(())
    })
}

/// Finds the table that takes the colours of `source` to those of `reference`. The two may differ in
/// size and layout, but must be in one colour space. Look at the table's status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_transfer_fit(
    transfer: Option<&sinkhorn_transfer>,
    solver: Option<&sinkhorn_solver>,
    source: Option<&sinkhorn_picture>,
    reference: Option<&sinkhorn_picture>,
    out: Option<&mut MaybeUninit<*mut sinkhorn_lut>>,
) -> sinkhorn_result {
    create(out, || {
        let &sinkhorn_transfer { transfer, finish } = not_null("transfer", transfer)?;
        let handle = not_null("solver", solver)?;
        // SAFETY: The caller vouches for the memory that its pictures describe.
        let histogram = |name, picture| match unsafe { Layout::of(name, picture)?.read() }? {
            Pixels::U8(pixels) => transfer.histogram(&pixels),
            Pixels::U16(pixels) => transfer.histogram(&pixels),
            Pixels::F32(pixels) => transfer.histogram(&pixels),
        };
        let source = histogram("source", source)?;
        let reference = histogram("reference", reference)?;
        let tell = |progress: &Progress| handle.tell(progress);
        let fit =
            pollster::block_on(transfer.fit_async(&handle.solver(), &source, &reference, tell))?;
        Ok(sinkhorn_lut { lut: fit.lut().clone(), status: fit.status(), finish })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_transfer_free(transfer: Option<Box<sinkhorn_transfer>>) {
    free(transfer);
}

/// How the table's fit ended. Unless it converged, the table matches the reference less closely.
#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_lut_status(lut: Option<&sinkhorn_lut>) -> sinkhorn_status {
    lut.map_or(sinkhorn_status::Invalid, |lut| lut.status.into())
}

/// Recolours a picture on the CPU's threads, and makes the share `strength` of the change, from 0 to 1.
/// `output` takes the place of the picture's `pixels` in the same layout, and may be the same pointer.
/// Alpha is copied. The call holds one copy of the picture, in four channels.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_lut_apply(
    lut: Option<&sinkhorn_lut>,
    picture: Option<&sinkhorn_picture>,
    strength: f64,
    output: *mut c_void,
) -> sinkhorn_result {
    guard(|| {
        let sinkhorn_lut { lut, finish, .. } = not_null("lut", lut)?;
        let picture = not_null("picture", picture)?;
        // SAFETY: The caller vouches for the picture's channels.
        let input = unsafe { Layout::of("picture", Some(picture)) }?;
        let output = sinkhorn_picture { pixels: output, ..*picture };
        // SAFETY: Likewise.
        let output = unsafe { Layout::of("output", Some(&output)) }?;

        // SAFETY: The caller vouches for the memory that its picture describes.
        let mut pixels = unsafe { input.read() }?;
        let finish = finish.strength(strength);
        match &mut pixels {
            Pixels::U8(pixels) => lut.apply_to_picture(pixels, picture.width, finish),
            Pixels::U16(pixels) => lut.apply_to_picture(pixels, picture.width, finish),
            Pixels::F32(pixels) => lut.apply_to_picture(pixels, picture.width, finish),
        }?;
        // SAFETY: The caller vouches for an output of the same layout.
        unsafe { output.write(&pixels) };
        Ok(())
    })
}

/// Writes the table as the RGBA texels of a 3-D texture, for a shader of yours. It has `side` texels a
/// side, from 2 to 256, for colours that are evenly spaced from 0 to 1. Red runs fastest, then green.
/// `texels` has `count` = 4 * side * side * side floats.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sinkhorn_lut_texels(
    lut: Option<&sinkhorn_lut>,
    side: usize,
    texels: *mut f32,
    count: usize,
) -> sinkhorn_result {
    guard(|| {
        let values = not_null("lut", lut)?.lut.to_array(side)?.into_flattened();
        if count != values.len() {
            let floats = values.len();
            return Err(invalid(format!("count is {count}, but the table has {floats} floats")));
        }
        // SAFETY: The caller vouches for `count` floats.
        for (place, value) in unsafe { room("texels", texels, count) }?.iter_mut().zip(values) {
            place.write(value);
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn sinkhorn_lut_free(lut: Option<Box<sinkhorn_lut>>) {
    free(lut);
}
