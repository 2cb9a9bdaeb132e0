//! The Python dictionary at the head of a `.npy` file.
//!
//! Only structured arrays nest, and those are refused, so this parser does not recurse.

use lisa_protocol::limits::MAX_DIMENSIONS;

use super::element::{ByteOrder, Element};
use super::stored::Stored;
use crate::error::{Cause, Error, limit};

pub(super) fn parse(header: &[u8], name: &str) -> Result<Stored, Error> {
    let header = String::from_utf8_lossy(header);
    let mut parser = Parser(&header);
    let (mut descr, mut column_major, mut shape) = (None, None, None);
    parser.sequence("{", "}", |parser| {
        let key = parser.string()?;
        parser.expect(":")?;
        match key {
            "descr" if parser.eat("[") => return Err(Cause::StructuredArray.into()),
            "descr" if descr.is_none() => descr = Some(element(parser.string()?)?),
            "fortran_order" if column_major.is_none() => column_major = Some(parser.boolean()?),
            "shape" if shape.is_none() => shape = Some(parser.shape()?),
            _ => return Err(malformed("has an unknown or doubled key")),
        }
        Ok(())
    })?;
    if !parser.0.trim_ascii().is_empty() {
        return Err(malformed("goes on after its dictionary"));
    }
    let (Some((element, byte_order)), Some(column_major), Some(shape)) =
        (descr, column_major, shape)
    else {
        return Err(malformed("lacks descr, fortran_order or shape"));
    };
    Ok(Stored { name: name.to_owned(), shape, element, byte_order, column_major })
}

fn element(descr: &str) -> Result<(Element, ByteOrder), Error> {
    let element = match descr.strip_prefix(['<', '>', '|', '=']).unwrap_or(descr) {
        "b1" | "?" => Element::Bool,
        "i1" => Element::I8,
        "i2" => Element::I16,
        "i4" => Element::I32,
        "i8" => Element::I64,
        "u1" => Element::U8,
        "u2" => Element::U16,
        "u4" => Element::U32,
        "u8" => Element::U64,
        "f2" => Element::F16,
        "f4" => Element::F32,
        "f8" => Element::F64,
        "O" | "O4" | "O8" => return Err(Cause::ObjectArray.into()),
        _ => return Err(Cause::ElementType(descr.into()).into()),
    };
    let byte_order = match descr.chars().next() {
        Some('<') => ByteOrder::Little,
        Some('>') => ByteOrder::Big,
        // NumPy takes any other mark for the reading machine's order.
        _ if cfg!(target_endian = "big") => ByteOrder::Big,
        _ => ByteOrder::Little,
    };
    Ok((element, byte_order))
}

/// The text that is still to be read.
struct Parser<'a>(&'a str);

impl<'a> Parser<'a> {
    fn sequence(
        &mut self,
        open: &str,
        close: &str,
        mut item: impl FnMut(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.expect(open)?;
        while !self.eat(close) {
            item(self)?;
            if !self.eat(",") {
                return self.expect(close);
            }
        }
        Ok(())
    }

    fn shape(&mut self) -> Result<Vec<u64>, Error> {
        let mut shape = Vec::new();
        self.sequence("(", ")", |parser| {
            shape.push(parser.integer()?);
            Ok(limit("dimensions", shape.len(), MAX_DIMENSIONS)?)
        })?;
        Ok(shape)
    }

    fn integer(&mut self) -> Result<u64, Error> {
        let text = self.0.trim_ascii_start();
        let rest = text.trim_start_matches(|c: char| c.is_ascii_digit());
        // Python 2 marks a long integer.
        self.0 = rest.strip_prefix('L').unwrap_or(rest);
        text[..text.len() - rest.len()].parse().map_err(|_| malformed("has an impossible shape"))
    }

    fn boolean(&mut self) -> Result<bool, Error> {
        match self.eat("True") {
            true => Ok(true),
            false => self.expect("False").map(|()| false),
        }
    }

    fn string(&mut self) -> Result<&'a str, Error> {
        // Python 2 marks a Unicode string.
        self.eat("u");
        let quote = ["'", "\""].into_iter().find(|quote| self.eat(quote));
        let split = quote.and_then(|quote| self.0.split_once(quote));
        let (string, rest) = split.ok_or_else(|| malformed("lacks a quote"))?;
        self.0 = rest;
        Ok(string)
    }

    fn expect(&mut self, token: &str) -> Result<(), Error> {
        match self.eat(token) {
            true => Ok(()),
            false => Err(malformed(&format!("lacks a \"{token}\""))),
        }
    }

    fn eat(&mut self, token: &str) -> bool {
        self.0.trim_ascii_start().strip_prefix(token).map(|rest| self.0 = rest).is_some()
    }
}

fn malformed(fault: &str) -> Error {
    Cause::malformed(".npy", format!("its header {fault}"))
}
