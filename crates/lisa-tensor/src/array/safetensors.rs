//! `.safetensors`: the length of a JSON header, the header, and every tensor's values.
//!
//! The `safetensors` crate needs the whole file in memory, keeps only the last of two tensors
//! with one name, and reorders tensors as it writes. It serves as the reference in tests.

use std::cmp::Reverse;
use std::fmt;
use std::io::{self, Read, Write};

use lisa_protocol::limits::{MAX_DIMENSIONS, MAX_TENSORS};
use lisa_protocol::{Kind, Layout, Tensors};
use serde::de::{self, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Serialize, Serializer};

use super::element::{self, ByteOrder, Element, Float8};
use super::stored::{Stored, count};
use crate::error::{Cause, Error, limit};
use crate::file;

pub(crate) fn read(source: &mut impl Read, len: u64) -> Result<Tensors, Error> {
    let (Header(entries), data_len) = read_header(source, len)?;
    let mut placed = Vec::new();
    for (index, (name, Entry { dtype, shape, data_offsets })) in entries.into_iter().enumerate() {
        let element = element(&dtype).map_err(|error| error.in_tensor(&name))?;
        let byte_order = ByteOrder::Little;
        let stored = Stored { name, shape, element, byte_order, column_major: false };
        placed.push((data_offsets, index, stored));
    }
    Stored::check(placed.iter().map(|(.., stored)| stored))?;

    placed.sort_by_key(|&(offsets, ..)| offsets);
    let mut end = 0;
    for (offsets, _, stored) in &placed {
        let start = end;
        end += count(&stored.shape) * stored.element.bytes();
        if *offsets != [start, end] {
            let fault = "the offsets overlap, leave a gap or do not fit the shape";
            return Err(malformed(fault).in_tensor(&stored.name));
        }
    }
    if end != data_len {
        return Err(if end > data_len { Cause::Truncated } else { Cause::Trailing }.into());
    }

    let mut tensors = Vec::new();
    for (_, index, stored) in placed {
        tensors.push((index, stored.read(source).map_err(|error| error.in_tensor(&stored.name))?));
    }
    tensors.sort_by_key(|&(index, _)| index);
    Ok(Tensors::new(tensors.into_iter().map(|(_, tensor)| tensor).collect())?)
}

pub(crate) fn check(layout: &Layout) -> Result<(), Error> {
    if layout.tensors().iter().any(|tensor| tensor.name == METADATA) {
        return Err(Cause::UnwritableName { format: "safetensors", name: METADATA.into() }.into());
    }
    Ok(limit("bytes of header", header(layout)?.len(), MAX_HEADER_BYTES)?)
}

pub(crate) fn write(out: &mut impl Write, tensors: &Tensors) -> io::Result<()> {
    let header = header(tensors.layout())?;
    out.write_all(&(header.len() as u64).to_le_bytes())?;
    out.write_all(&header)?;
    let values: Vec<_> = tensors.iter().map(|(_, values)| values).collect();
    data_order(tensors.layout()).into_iter().try_for_each(|at| element::write(out, values[at]))
}

/// The reference implementation's limit.
const MAX_HEADER_BYTES: usize = 100_000_000;
const METADATA: &str = "__metadata__";

/// Returns the header and the number of bytes after it.
fn read_header(source: &mut impl Read, len: u64) -> Result<(Header, u64), Error> {
    let mut prefix = [0; 8];
    source.read_exact(&mut prefix)?;
    let header_len = u64::from_le_bytes(prefix);
    if header_len > MAX_HEADER_BYTES as u64 {
        return Err(malformed(format!("it announces a header of {header_len} bytes")));
    }
    let data_len = len.checked_sub(8 + header_len).ok_or(Cause::Truncated)?;
    let json = file::read_to_end(&mut source.take(header_len), header_len, header_len)?;
    Ok((serde_json::from_slice(&json).map_err(malformed)?, data_len))
}

fn element(dtype: &str) -> Result<Element, Error> {
    Ok(match dtype {
        "BOOL" => Element::Bool,
        "I8" => Element::I8,
        "I16" => Element::I16,
        "I32" => Element::I32,
        "I64" => Element::I64,
        "U8" => Element::U8,
        "U16" => Element::U16,
        "U32" => Element::U32,
        "U64" => Element::U64,
        "F8_E4M3" => Element::F8(Float8::E4M3),
        "F8_E4M3FNUZ" => Element::F8(Float8::E4M3Fnuz),
        "F8_E5M2" => Element::F8(Float8::E5M2),
        "F8_E5M2FNUZ" => Element::F8(Float8::E5M2Fnuz),
        "F8_E8M0" => Element::F8(Float8::E8M0),
        "F16" => Element::F16,
        "BF16" => Element::Bf16,
        "F32" => Element::F32,
        "F64" => Element::F64,
        _ => return Err(Cause::ElementType(dtype.into()).into()),
    })
}

/// Wider values come first, so that each tensor is aligned for readers that map the file.
fn data_order(layout: &Layout) -> Vec<usize> {
    let mut order: Vec<_> = (0..layout.tensors().len()).collect();
    order.sort_by_key(|&at| Reverse(Element::written_for(layout.tensors()[at].kind).bytes()));
    order
}

fn header(layout: &Layout) -> io::Result<Vec<u8>> {
    let mut offsets = vec![[0; 2]; layout.tensors().len()];
    let mut start = 0;
    for at in data_order(layout) {
        let spec = &layout.tensors()[at];
        let end = start + count(&spec.shape) * Element::written_for(spec.kind).bytes();
        offsets[at] = [start, end];
        start = end;
    }
    let entries = layout.tensors().iter().zip(offsets).map(|(spec, data_offsets)| {
        let dtype = match spec.kind {
            Kind::Float32 => "F32",
            Kind::Float64 => "F64",
            Kind::Integer => "I64",
        };
        (&spec.name, Entry { dtype: dtype.into(), shape: spec.shape.clone(), data_offsets })
    });
    let mut json = Vec::new();
    serde_json::Serializer::new(&mut json).collect_map(entries)?;
    json.resize(json.len().next_multiple_of(8), b' ');
    Ok(json)
}

fn malformed(reason: impl ToString) -> Error {
    Cause::malformed(".safetensors", reason)
}

/// The tensors in the header's order, with doubled names still there to be found.
struct Header(Vec<(String, Entry)>);

#[derive(Deserialize, Serialize)]
struct Entry {
    dtype: String,
    #[serde(deserialize_with = "bounded_shape")]
    shape: Vec<u64>,
    data_offsets: [u64; 2],
}

impl<'de> Deserialize<'de> for Header {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(HeaderVisitor)
    }
}

struct HeaderVisitor;

impl<'de> Visitor<'de> for HeaderVisitor {
    type Value = Header;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map of tensors")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Header, A::Error> {
        let mut entries = Vec::new();
        while let Some(name) = map.next_key::<String>()? {
            if name == METADATA {
                map.next_value::<IgnoredAny>()?;
                continue;
            }
            entries.push((name, map.next_value()?));
            limit("tensors", entries.len(), MAX_TENSORS).map_err(de::Error::custom)?;
        }
        Ok(Header(entries))
    }
}

fn bounded_shape<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u64>, D::Error> {
    deserializer.deserialize_seq(ShapeVisitor)
}

struct ShapeVisitor;

impl<'de> Visitor<'de> for ShapeVisitor {
    type Value = Vec<u64>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of dimensions")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut sides: A) -> Result<Vec<u64>, A::Error> {
        let mut shape = Vec::new();
        while let Some(side) = sides.next_element()? {
            shape.push(side);
            limit("dimensions", shape.len(), MAX_DIMENSIONS).map_err(de::Error::custom)?;
        }
        Ok(shape)
    }
}
