//! Which textures a transfer takes, and how their values are to be read.

use wgpu::{TextureFormat as Format, TextureUsages};

use crate::color::lattice::MOST_NODES;
use crate::{Error, Result};

/// A texture that was found fit for its use.
pub(super) struct Picture {
    /// Of the first mip level.
    pub view: wgpu::TextureView,
    pub width: u32,
    pub height: u32,
    pub format: Format,
    /// Whether shaders see linear light, and not encoded values.
    pub is_linear: bool,
}

impl Picture {
    pub fn input(name: &str, texture: &wgpu::Texture) -> Result<Self> {
        Self::new(name, texture, TextureUsages::TEXTURE_BINDING, "TEXTURE_BINDING")
    }

    pub fn output(name: &str, texture: &wgpu::Texture) -> Result<Self> {
        Self::new(name, texture, TextureUsages::RENDER_ATTACHMENT, "RENDER_ATTACHMENT")
    }

    fn new(
        name: &str,
        texture: &wgpu::Texture,
        usage: TextureUsages,
        usage_name: &str,
    ) -> Result<Self> {
        let refuse = |why: &str| Err(Error::InvalidInput(format!("the {name} texture {why}")));
        if !texture.usage().contains(usage) {
            return refuse(&format!("needs the usage {usage_name}"));
        }
        if texture.dimension() != wgpu::TextureDimension::D2 || texture.depth_or_array_layers() > 1
        {
            return refuse("must be 2-D, with one layer");
        }
        if texture.sample_count() > 1 {
            return refuse("is multisampled; resolve it first");
        }
        let format = texture.format();
        let is_linear = match format {
            Format::Rgba8Unorm
            | Format::Bgra8Unorm
            | Format::Rgb10a2Unorm
            | Format::Rgba16Unorm => false,
            Format::Rgba8UnormSrgb
            | Format::Bgra8UnormSrgb
            | Format::Rg11b10Ufloat
            | Format::Rgba16Float
            | Format::Rgba32Float => true,
            _ => {
                return refuse(&format!(
                    "is {format:?}, but must be uncompressed RGB in a unorm, sRGB or float format"
                ));
            }
        };
        Ok(Self {
            view: texture.create_view(&wgpu::TextureViewDescriptor {
                mip_level_count: Some(1),
                ..Default::default()
            }),
            width: texture.width(),
            height: texture.height(),
            format,
            is_linear,
        })
    }
}

/// Checks that a table can be written to a texture.
pub(super) fn check_lut(texture: &wgpu::Texture) -> Result<()> {
    let refuse = |why: &str| Err(Error::InvalidInput(format!("the table's texture {why}")));
    if !texture.usage().contains(TextureUsages::COPY_DST) {
        return refuse("needs the usage COPY_DST");
    }
    if texture.format() != Format::Rgba16Float {
        return refuse(&format!("is {:?}, but must be Rgba16Float", texture.format()));
    }
    let sides = [texture.width(), texture.height(), texture.depth_or_array_layers()];
    let fits = sides.iter().all(|&side| (2..=MOST_NODES).contains(&(side as usize)));
    if texture.dimension() != wgpu::TextureDimension::D3 || !fits {
        return refuse(&format!("must be 3-D, with from 2 to {MOST_NODES} texels a side"));
    }
    Ok(())
}
