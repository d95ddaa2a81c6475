//! IPTC records, which JPEG and PNG files wrap in one of Photoshop's resources.

const SIGNATURE: &[u8] = b"8BIM";
const IPTC: [u8; 2] = [4, 4];

/// The records among a list of resources. The others are left behind, as they hold a thumbnail
/// and describe the pixels as they were.
pub fn from_resources(mut resources: &[u8]) -> Option<Vec<u8>> {
    loop {
        let (&kind, rest) = resources.get(SIGNATURE.len()..)?.split_first_chunk()?;
        // A name, with its length in front. It and the data are padded to an even length.
        let name = (1 + usize::from(*rest.first()?)).next_multiple_of(2);
        let (&length, rest) = rest.get(name..)?.split_first_chunk()?;
        let data = rest.get(..u32::from_be_bytes(length) as usize)?;
        if kind == IPTC {
            return Some(data.to_vec());
        }
        resources = rest.get(data.len().next_multiple_of(2)..)?;
    }
}

/// The records, whether they are wrapped or not.
pub fn from_either(bytes: Vec<u8>) -> Option<Vec<u8>> {
    if bytes.starts_with(SIGNATURE) { from_resources(&bytes) } else { Some(bytes) }
}

pub fn to_resources(records: &[u8]) -> Vec<u8> {
    let length = (records.len() as u32).to_be_bytes();
    [SIGNATURE, &IPTC, &[0, 0], &length, records, &[0][..records.len() % 2]].concat()
}
