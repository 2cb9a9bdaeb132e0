//! CSV and TSV.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Dialect {
    pub(crate) extension: &'static str,
}
impl Dialect {
    pub(crate) fn csv() -> Self {
        Self { extension: "csv" }
    }
    pub(crate) fn tsv() -> Self {
        Self { extension: "tsv" }
    }
}
pub(crate) mod read {
    pub(crate) fn read(
        _: &[u8],
        _: &mut super::Dialect,
    ) -> Result<lisa_protocol::Tensors, crate::Error> {
        Err(crate::error::Cause::Foreign("text").into())
    }
}
pub(crate) mod weights {
    pub(crate) fn parse(_: &[u8], _: &[&str]) -> Result<Vec<u64>, crate::Error> {
        Err(crate::error::Cause::Foreign("text").into())
    }
}
pub(crate) mod write {
    pub(crate) fn check(_: &lisa_protocol::Layout, _: &super::Dialect) -> Result<(), crate::Error> {
        Err(crate::error::Cause::Foreign("text").into())
    }
    pub(crate) fn write(
        _: &mut std::fs::File,
        _: &lisa_protocol::Tensors,
        _: &super::Dialect,
    ) -> std::io::Result<()> {
        Err(std::io::ErrorKind::Unsupported.into())
    }
}
