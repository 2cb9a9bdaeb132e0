//! Reading a federation, and making one for a trial.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lisa_host::clock;
use lisa_host::load::{self, FEDERATION_FILE, FileError, REGISTRY_FILE};
use lisa_protocol::{Chain, Registry, SecretKey};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::executor::refuse_fork;
use crate::{errors, options};

/// A federation, with its registry if that is at hand.
#[pyclass(frozen, module = "lisa_agg._native")]
#[derive(Clone)]
pub struct Federation {
    pub inner: Arc<lisa_protocol::Federation>,
    pub registry: Option<Arc<Registry>>,
}

#[pymethods]
impl Federation {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        refuse_fork()?;
        py.detach(|| {
            let inner = load::federation(&path)?;
            let beside = match path.is_dir() {
                true => path.join(REGISTRY_FILE),
                false => path.with_file_name(REGISTRY_FILE),
            };
            let at_hand = inner.registry().is_some() || beside.exists();
            let registry = at_hand.then(|| load::registry(&path, &inner)).transpose()?;
            Ok(Self { inner, registry })
        })
        .map_err(errors::file)
    }

    #[staticmethod]
    fn from_toml(py: Python<'_>, text: &str) -> PyResult<Self> {
        refuse_fork()?;
        let inner = py.detach(|| lisa_protocol::Federation::from_toml(text));
        let inner = Arc::new(inner.map_err(errors::config)?);
        Ok(Self { registry: inner.registry().cloned(), inner })
    }

    fn to_toml(&self) -> String {
        self.inner.to_toml()
    }

    fn save(&self, folder: PathBuf) -> PyResult<()> {
        let path = folder.join(FEDERATION_FILE);
        let same =
            |old: Arc<lisa_protocol::Federation>| old.fingerprint() == self.inner.fingerprint();
        if path.exists() && !load::federation(&path).is_ok_and(same) {
            return Err(at(&path)("it exists, and its receipts cannot be verified without it"));
        }
        std::fs::create_dir_all(&folder).map_err(at(&folder))?;
        if let Some(registry) = &self.registry {
            let path = folder.join(REGISTRY_FILE);
            lisa_tensor::write_whole(&path, &registry.to_bytes()).map_err(at(&path))?;
        }
        lisa_tensor::write_whole(&path, self.to_toml().as_bytes()).map_err(at(&path))
    }

    #[getter]
    fn fingerprint(&self) -> String {
        self.inner.fingerprint().to_string()
    }

    #[getter]
    fn protocol(&self) -> u8 {
        self.inner.protocol().number()
    }

    #[getter]
    fn users(&self) -> u32 {
        self.inner.users()
    }

    #[getter]
    fn min_users(&self) -> u32 {
        self.inner.plan().min_users
    }

    #[getter]
    fn names(&self) -> Option<Vec<&str>> {
        Some(self.registry.as_ref()?.users().iter().map(|user| user.name.as_str()).collect())
    }
}

impl Federation {
    pub fn require_registry(&self) -> PyResult<&Arc<Registry>> {
        let missing = || format!("a federation of this size needs {REGISTRY_FILE} beside its file");
        self.registry.as_ref().ok_or_else(|| errors::config(missing()))
    }
}

/// Writes `server.key`, a key for each name, and a federation whose server holds the beacon.
#[pyfunction]
pub fn create_trial(
    py: Python<'_>,
    folder: PathBuf,
    names: Vec<String>,
    options: &Bound<'_, PyDict>,
) -> PyResult<()> {
    refuse_fork()?;
    let options = options::federation(options)?;
    py.detach(|| {
        let generate = |name: &str| SecretKey::generate(name).map_err(errors::config);
        let server = generate("server")?;
        let keys = names.iter().map(|name| generate(name)).collect::<PyResult<Vec<_>>>()?;
        let users = keys.iter().map(|key| key.user().clone()).collect();
        let registry = Arc::new(Registry::new(users).map_err(errors::config)?);
        let chain = Chain::held_by(&server.public(), clock::now().as_secs());
        let inner = lisa_protocol::Federation::create(&registry, &server.public(), chain, &options);
        let inner = Arc::new(inner.map_err(errors::config)?);
        Federation { inner, registry: Some(registry) }.save(folder.clone())?;
        keys.iter().chain([&server]).try_for_each(|key| {
            let path = folder.join(format!("{}.key", key.user().name));
            write_key(&path, key).map_err(at(&path))
        })
    })
}

/// For `map_err`: the file cannot be used.
pub fn at<E: std::fmt::Display>(path: &Path) -> impl Fn(E) -> PyErr {
    move |cause| errors::file(FileError::at(path)(cause))
}

fn write_key(path: &Path, key: &SecretKey) -> io::Result<()> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(path)?.write_all(key.to_toml().as_bytes())
}
