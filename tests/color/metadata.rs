//! EXIF, XMP and IPTC in `sinkhorn transfer`.

use image::ImageDecoder;
use jpeg_encoder::ColorType;
use tiff::decoder::ifd::Value;
use tiff::tags::Tag;

use crate::formats::jpeg;
use crate::workspace::{Workspace, day};

const XMP_LABEL: &[u8] = b"http://ns.adobe.com/xap/1.0/\0";
/// The keyword "lake".
const IPTC: &[u8] = b"\x1c\x02\x19\0\x04lake";

fn xmp(orientation: u8) -> Vec<u8> {
    format!("<x:xmpmeta tiff:Orientation=\"{orientation}\">Lac Léman</x:xmpmeta>").into_bytes()
}

/// Big-endian: turned by 180°, the artist "Annie", and a directory with an exposure of 1/250 s.
fn exif() -> Vec<u8> {
    [
        &b"MM\0\x2a\0\0\0\x08\0\x03"[..],
        &[0x01, 0x12, 0, 3, 0, 0, 0, 1, 0, 3, 0, 0],
        &[0x01, 0x3b, 0, 2, 0, 0, 0, 6, 0, 0, 0, 50],
        &[0x87, 0x69, 0, 4, 0, 0, 0, 1, 0, 0, 0, 56],
        b"\0\0\0\0Annie\0\0\x01",
        &[0x82, 0x9a, 0, 5, 0, 0, 0, 1, 0, 0, 0, 74],
        &[0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 250],
    ]
    .concat()
}

fn described(exif: &[u8]) -> Vec<u8> {
    jpeg(&day(), ColorType::Rgb, |encoder| {
        encoder.add_exif_metadata(exif).unwrap();
        encoder.add_app_segment(1, [XMP_LABEL, &xmp(3)].concat()).unwrap();
        let thumbnail = b"8BIM\x04\x0c\0\0\0\0\0\x05thumb\0";
        let resources =
            [&b"Photoshop 3.0\0"[..], thumbnail, b"8BIM\x04\x04\0\0\0\0\0\x09", IPTC, b"\0"];
        encoder.add_app_segment(13, resources.concat()).unwrap();
    })
}

fn holds(file: &[u8], part: &[u8]) -> bool {
    file.windows(part.len()).any(|window| window == part)
}

#[test]
fn metadata_survives_every_format_that_has_a_place_for_it() {
    let workspace = Workspace::new();
    workspace.write("a.jpg", &described(&exif()));
    // Each result is the next source, so every format is read as well as written.
    let chain = ["a.jpg", "b.tif", "c.png", "d.jpg", "e.webp", "f.tif"];
    for pair in chain.windows(2) {
        let messages =
            workspace.expect(0, &format!("{} sunset.png -o {} --lattice 3", pair[0], pair[1]));
        assert_eq!(
            messages.contains("no room for the picture's IPTC"),
            pair[1] == "e.webp",
            "{messages}"
        );
        assert_eq!(workspace.decoder(pair[1]).xmp_metadata().unwrap(), Some(xmp(1)), "{}", pair[1]);
    }
    assert!(holds(&workspace.read("b.tif"), IPTC) && holds(&workspace.read("d.jpg"), IPTC));
    assert!(!holds(&workspace.read("d.jpg"), b"thumb"));

    let mut tiff =
        tiff::decoder::Decoder::new(std::io::Cursor::new(workspace.read("f.tif"))).unwrap();
    assert_eq!(tiff.get_tag_ascii_string(Tag::Artist).unwrap(), "Annie");
    assert_eq!(tiff.find_tag(Tag::Orientation).unwrap(), None);
    let pointer = tiff.get_tag(Tag::ExifDirectory).unwrap().into_ifd_pointer().unwrap();
    let directory = tiff.read_directory(pointer).unwrap();
    let exposure = tiff.read_directory_tags(&directory).find_tag(Tag::Unknown(0x829a)).unwrap();
    assert_eq!(exposure, Some(Value::Rational(1, 250)));
}

#[test]
fn damaged_exif_does_not_cost_the_picture() {
    let workspace = Workspace::new();
    for (offset, byte) in [(4, 0xff), (8, 0xff), (26, 0xff), (42, 0x7f), (45, 8), (61, 99)] {
        let mut exif = exif();
        exif[offset] = byte;
        workspace.write("in.jpg", &described(&exif));
        assert_eq!(workspace.copy("in.jpg", "out.tif").width(), day().width());
    }
}
