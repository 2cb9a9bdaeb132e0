//! The syntax of libpq's connection URLs.
//!
//! `tokio-postgres` reads them differently: it adds `?host=` and `?port=` to the hosts before
//! the path, and knows few of the parameters.
//!
//! No error quotes any of a URL. A password with one wrong character may end up in any part.

use std::collections::BTreeMap;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use zeroize::Zeroizing;

use crate::error::Error;

/// libpq's key words, and `keepalives_retries` from `tokio-postgres`.
const KEY_WORDS: &str = "\
    application_name channel_binding client_encoding connect_timeout dbname \
    fallback_application_name gssdelegation gssencmode gsslib host hostaddr keepalives \
    keepalives_count keepalives_idle keepalives_interval keepalives_retries krbsrvname \
    load_balance_hosts options passfile password port replication require_auth requirepeer \
    service ssl_max_protocol_version ssl_min_protocol_version sslcert sslcertmode sslcompression \
    sslcrl sslcrldir sslkey sslmode sslnegotiation sslpassword sslrootcert sslsni \
    target_session_attrs tcp_user_timeout user";

const NOT_A_URL: Error =
    Error::Config("the database is not a URL like postgres://USER@HOST/NAME?sslmode=verify-full");

/// A URL's settings by key word. Reading one takes it out, so that none is ignored by oversight.
pub(super) struct Parameters(BTreeMap<&'static str, Zeroizing<Vec<u8>>>);

impl Parameters {
    pub fn parse(url: &str) -> Result<Self, Error> {
        let rest = url.strip_prefix("postgres://").or(url.strip_prefix("postgresql://"));
        let (before_query, query) = split(rest.ok_or(NOT_A_URL)?, '?');
        let (authority, name) = split(before_query, '/');
        let (login, hosts) = authority.split_once('@').unwrap_or(("", authority));
        // The rest of such a password would be taken for a host, and looked up.
        if hosts.contains('@')
            || name.contains('@')
            || (query.contains('@') && !before_query.contains('/'))
        {
            return Err(Error::Config(
                "the database's URL has an @, / or ? in a name or a password; \
                 write %40, %2F or %3F, or use PGPASSWORD",
            ));
        }
        let hosts: Option<(Vec<_>, Vec<_>)> = hosts.split(',').map(host_and_port).collect();
        let (hosts, ports) = hosts.ok_or(NOT_A_URL)?;
        let (user, password) = split(login, ':');
        let parts = [
            ("user", user),
            ("password", password),
            ("host", &hosts.join(",")),
            ("port", &ports.join(",")),
            ("dbname", name),
        ];
        let mut parameters = BTreeMap::from(parts.map(|(key, value)| (key, decode(value))));
        parameters.extend(parse_query(query)?);
        Ok(Self(parameters))
    }

    /// An empty value counts as none.
    pub fn bytes(&mut self, key: &str) -> Option<Zeroizing<Vec<u8>>> {
        self.0.remove(key).filter(|value| !value.is_empty())
    }

    pub fn text(&mut self, key: &str) -> Result<Option<String>, Error> {
        let text = self.bytes(key).map(|value| String::from_utf8(value.to_vec()));
        text.transpose().map_err(|_| unusable(key, "UTF-8"))
    }

    /// A list with commas, in which an empty item asks for the default.
    pub fn list<T: FromStr>(&mut self, key: &str, of: &str) -> Result<Vec<Option<T>>, Error> {
        let Some(list) = self.text(key)? else { return Ok(Vec::new()) };
        let items = list.split(',').map(|item| (!item.is_empty()).then(|| item.parse()));
        items.map(|item| item.transpose().map_err(|_| unusable(key, of))).collect()
    }

    /// Zero or less asks for the default.
    pub fn positive(&mut self, key: &str) -> Result<Option<u32>, Error> {
        let number = self.text(key)?.map(|text| text.trim().parse::<i32>());
        let number = number.transpose().map_err(|_| unusable(key, "a whole number"))?;
        Ok(number.filter(|&number| number > 0).map(i32::unsigned_abs))
    }

    /// The meaning of a value that must be among `choices`.
    pub fn choice<T: Copy>(
        &mut self,
        key: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, Error> {
        let Some(value) = self.0.remove(key) else { return Ok(None) };
        match choices.iter().find(|(word, _)| word.as_bytes().eq_ignore_ascii_case(&value)) {
            Some(&(_, meaning)) => Ok(Some(meaning)),
            None => {
                let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
                Err(unusable(key, &words.join(" or ")))
            }
        }
    }

    /// Takes a setting that asks for nothing but what happens anyway.
    pub fn allow(&mut self, key: &str, words: &[&str]) -> Result<(), Error> {
        self.choice(key, &words.iter().map(|&word| (word, ())).collect::<Vec<_>>()).map(drop)
    }

    /// Refuses whatever has not been read.
    pub fn finish(self) -> Result<(), Error> {
        self.0.keys().next().map_or(Ok(()), |key| {
            Err(Error::Storage(format!("{key} in the database's URL is not supported")))
        })
    }
}

fn parse_query(query: &str) -> Result<BTreeMap<&'static str, Zeroizing<Vec<u8>>>, Error> {
    let mut parameters = BTreeMap::<_, Zeroizing<Vec<u8>>>::new();
    for (number, parameter) in (1..).zip(query.split_terminator('&')) {
        let unknown = || {
            Error::Storage(format!(
                "parameter {number} of the database's URL is not NAME=VALUE with one of libpq's names"
            ))
        };
        let (key, value) = parameter.split_once('=').ok_or_else(unknown)?;
        let (key, value) = match (&decode(key)[..], value) {
            (b"ssl", "true") | (b"requiressl", "1") => ("sslmode", "require"),
            (b"requiressl", "0") => ("sslmode", "prefer"),
            (key, value) => {
                let known = KEY_WORDS.split(' ').find(|known| known.as_bytes() == key);
                (known.ok_or_else(unknown)?, value)
            }
        };
        match (key, parameters.get_mut(key)) {
            // libpq keeps the last. Other clients read a list, and a standby must not go missing.
            ("host" | "hostaddr" | "port", Some(list)) => {
                list.push(b',');
                list.extend_from_slice(&decode(value));
            }
            _ => drop(parameters.insert(key, decode(value))),
        }
    }
    Ok(parameters)
}

fn host_and_port(text: &str) -> Option<(&str, &str)> {
    let Some(bracketed) = text.strip_prefix('[') else { return Some(split(text, ':')) };
    match bracketed.split_once(']')? {
        ("", _) => None,
        (host, "") => Some((host, "")),
        (host, rest) => Some((host, rest.strip_prefix(':')?)),
    }
}

fn split(text: &str, at: char) -> (&str, &str) {
    text.split_once(at).unwrap_or((text, ""))
}

fn decode(text: &str) -> Zeroizing<Vec<u8>> {
    // A vector that grew would leave a part of the password behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(text.len()));
    bytes.extend(percent_decode_str(text));
    bytes
}

fn unusable(key: &str, expected: &str) -> Error {
    Error::Storage(format!("{key} in the database's URL must be {expected}"))
}
