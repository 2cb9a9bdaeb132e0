//! The types in which files store a value, and their exact conversion to ours.

use std::io::{self, Read, Write};
use std::mem;

use half::{bf16, f16};
use lisa_protocol::{Kind, Values};
use zeroize::{Zeroize, Zeroizing};

use crate::error::{Cause, Error};
use crate::file::{CHUNK_BYTES, grow};

#[derive(Clone, Copy, Debug)]
pub(super) enum Element {
    Bool,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    F8(Float8),
    F16,
    Bf16,
    F32,
    F64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum ByteOrder {
    Little,
    Big,
}

impl Element {
    pub(super) fn written_for(kind: Kind) -> Self {
        match kind {
            Kind::Float32 => Self::F32,
            Kind::Float64 => Self::F64,
            Kind::Integer => Self::I64,
        }
    }

    pub(super) fn kind(self) -> Kind {
        match self {
            Self::F8(_) | Self::F16 | Self::Bf16 | Self::F32 => Kind::Float32,
            Self::F64 => Kind::Float64,
            _ => Kind::Integer,
        }
    }

    pub(super) fn bytes(self) -> u64 {
        match self {
            Self::Bool | Self::I8 | Self::U8 | Self::F8(_) => 1,
            Self::I16 | Self::U16 | Self::F16 | Self::Bf16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }

    pub(super) fn read(
        self,
        source: &mut dyn Read,
        order: ByteOrder,
        count: usize,
    ) -> Result<Values, Error> {
        use Values::{Float32, Float64, Integer};

        let run = Run { source, order, count };
        let values = match self {
            Self::Bool => Integer(run.read(|[byte]| (byte != 0).into())?),
            Self::I8 => Integer(run.read(|bytes| i8::from_le_bytes(bytes).into())?),
            Self::I16 => Integer(run.read(|bytes| i16::from_le_bytes(bytes).into())?),
            Self::I32 => Integer(run.read(|bytes| i32::from_le_bytes(bytes).into())?),
            Self::I64 | Self::U64 => Integer(run.read(i64::from_le_bytes)?),
            Self::U8 => Integer(run.read(|[byte]| byte.into())?),
            Self::U16 => Integer(run.read(|bytes| u16::from_le_bytes(bytes).into())?),
            Self::U32 => Integer(run.read(|bytes| u32::from_le_bytes(bytes).into())?),
            Self::F8(float) => Float32(run.read(|[byte]| float.decode(byte))?),
            Self::F16 => Float32(run.read(|bytes| f16::from_le_bytes(bytes).into())?),
            Self::Bf16 => Float32(run.read(|bytes| bf16::from_le_bytes(bytes).into())?),
            Self::F32 => Float32(run.read(f32::from_le_bytes)?),
            Self::F64 => Float64(run.read(f64::from_le_bytes)?),
        };
        if let (Self::U64, Integer(values)) = (self, &values)
            && let Some(wrapped) = values.iter().find(|value| value.is_negative())
        {
            return Err(Cause::Unsigned(wrapped.cast_unsigned()).into());
        }
        Ok(values)
    }
}

/// Writes little-endian values, each as the [`Element::written_for`] its kind.
pub(super) fn write(out: &mut dyn Write, values: &Values) -> io::Result<()> {
    match values {
        Values::Float32(values) => write_run(out, values, f32::to_le_bytes),
        Values::Float64(values) => write_run(out, values, f64::to_le_bytes),
        Values::Integer(values) => write_run(out, values, i64::to_le_bytes),
    }
}

/// The 8-bit floats, named by their bits of exponent and mantissa. The `Fnuz` types have no
/// infinity, a bias larger by one, and NaN in place of negative zero.
#[derive(Clone, Copy, Debug)]
pub(super) enum Float8 {
    E4M3,
    E4M3Fnuz,
    E5M2,
    E5M2Fnuz,
    E8M0,
}

impl Float8 {
    fn decode(self, byte: u8) -> f32 {
        // Moving sign, exponent and mantissa into an f16 keeps subnormals; only the bias differs.
        let widened = |mantissa_bits: u32| {
            let sign = u16::from(byte & 0x80) << 8;
            f16::from_bits(sign | u16::from(byte & 0x7f) << (10 - mantissa_bits)).to_f32()
        };
        match (self, byte) {
            (Self::E4M3, 0x7f | 0xff) | (Self::E8M0, 0xff) => f32::NAN,
            (Self::E4M3Fnuz | Self::E5M2Fnuz, 0x80) => f32::NAN,
            (Self::E4M3, _) => widened(3) * 256.0,
            (Self::E4M3Fnuz, _) => widened(3) * 128.0,
            (Self::E5M2, _) => widened(2),
            // The top exponent is finite here and not in an f16, so halve by lowering it.
            (Self::E5M2Fnuz, _) if byte & 0x7c == 0x7c => Self::E5M2.decode(byte - 4),
            (Self::E5M2Fnuz, _) => widened(2) / 2.0,
            (Self::E8M0, 0) => f32::MIN_POSITIVE / 2.0,
            (Self::E8M0, _) => f32::from_bits(u32::from(byte) << 23),
        }
    }
}

/// Values that a header announces, and that may not be there.
struct Run<'a> {
    source: &'a mut dyn Read,
    order: ByteOrder,
    count: usize,
}

impl Run<'_> {
    fn read<T: Copy + Zeroize, const N: usize>(
        self,
        from_le_bytes: impl Fn([u8; N]) -> T,
    ) -> io::Result<Vec<T>> {
        let mut values = Zeroizing::new(Vec::new());
        let mut buffer = Zeroizing::new(vec![[0; N]; self.count.min(CHUNK_BYTES / N)]);
        while values.len() < self.count {
            let chunk = &mut buffer[..(self.count - values.len()).min(CHUNK_BYTES / N)];
            self.source.read_exact(chunk.as_flattened_mut())?;
            if self.order == ByteOrder::Big {
                chunk.iter_mut().for_each(|bytes| bytes.reverse());
            }
            let needed = values.len() + chunk.len();
            if needed > values.capacity() {
                grow(&mut values, self.capacity_for(needed))?;
            }
            values.extend(chunk.iter().copied().map(&from_le_bytes));
        }
        Ok(mem::take(&mut values))
    }

    /// Grows in eightfold steps that end on `count`. A false count then costs at most eight
    /// times the values that have arrived, and a true one an eighth more than it must.
    fn capacity_for(&self, needed: usize) -> usize {
        let mut capacity = self.count;
        while capacity / 8 >= needed {
            capacity /= 8;
        }
        capacity
    }
}

fn write_run<T: Copy, const N: usize>(
    out: &mut dyn Write,
    values: &[T],
    to_le_bytes: impl Fn(T) -> [u8; N],
) -> io::Result<()> {
    let mut buffer = Zeroizing::new(Vec::with_capacity(values.len().min(CHUNK_BYTES / N)));
    values.chunks(CHUNK_BYTES / N).try_for_each(|chunk| {
        buffer.clear();
        buffer.extend(chunk.iter().copied().map(&to_le_bytes));
        out.write_all(buffer.as_flattened())
    })
}
