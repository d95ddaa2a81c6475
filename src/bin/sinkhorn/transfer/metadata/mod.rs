//! What a photo's file says about it, carried over to its result.

pub mod exif;
pub mod fields;
pub mod iptc;
mod xmp;

use image::metadata::Orientation;

/// The labels that start a JPEG file's segments.
pub const JPEG_XMP: &[u8] = b"http://ns.adobe.com/xap/1.0/\0";
pub const JPEG_EXTENDED_XMP: &[u8] = b"http://ns.adobe.com/xmp/extension/\0";
pub const JPEG_PHOTOSHOP: &[u8] = b"Photoshop 3.0\0";

/// The keywords of a PNG file's text chunks.
pub const PNG_XMP: &str = "XML:com.adobe.xmp";
pub const PNG_RAW_PROFILE: &str = "Raw profile type ";

#[derive(Default)]
pub struct Metadata {
    /// A TIFF header and its directories.
    pub exif: Option<Vec<u8>>,
    pub xmp: Option<Vec<u8>>,
    /// The whole segments in which a JPEG file continues its XMP.
    pub extended_xmp: Vec<Vec<u8>>,
    /// IIM records.
    pub iptc: Option<Vec<u8>>,
}

impl Metadata {
    /// Readies this for a picture that is upright and recoloured, and returns the orientation that
    /// EXIF gave.
    pub fn reset(&mut self) -> Option<Orientation> {
        if let Some(xmp) = &mut self.xmp {
            xmp::trim(xmp);
        }
        self.exif.as_mut().and_then(exif::reset)
    }

    /// Says that the picture has been turned upright.
    pub fn turned(&mut self) {
        if let Some(xmp) = &mut self.xmp {
            xmp::reset_orientation(xmp);
        }
    }
}
