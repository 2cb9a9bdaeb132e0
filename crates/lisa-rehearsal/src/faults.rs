//! The losses and the cheating that a rehearsal can stage.

use std::str::FromStr;

use lisa_protocol::internal::{Lanes, Receipt, Scalars};
use lisa_protocol::{Mode, Protocol, Selection, Step, Task, Violation};

use crate::Error;

/// How many of each fault to stage.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faults {
    /// Members that never come.
    pub offline: u32,
    /// Members that vanish after they submit.
    pub silent: u32,
    /// Users off the committee that never submit.
    pub absent: u32,
    /// Values of the result that the server changes.
    pub tamper: u32,
}

/// One `KIND=N`.
#[derive(Clone, Copy, Debug)]
pub struct Fault(fn(&mut Faults) -> &mut u32, u32);

impl FromStr for Fault {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "expected KIND=N, where KIND is offline, silent, absent or tamper";
        let (kind, count) = text.split_once('=').ok_or(FORM)?;
        let count = count.parse().map_err(|_| FORM)?;
        Ok(match kind {
            "offline" => Self(|faults| &mut faults.offline, count),
            "silent" => Self(|faults| &mut faults.silent, count),
            "absent" => Self(|faults| &mut faults.absent, count),
            "tamper" => Self(|faults| &mut faults.tamper, count),
            _ => return Err(FORM),
        })
    }
}

impl FromIterator<Fault> for Faults {
    fn from_iter<I: IntoIterator<Item = Fault>>(given: I) -> Self {
        let mut faults = Self::default();
        for Fault(field, count) in given {
            let total = field(&mut faults);
            *total = total.saturating_add(count);
        }
        faults
    }
}

/// What one user does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Whole,
    Offline,
    Silent,
    Absent,
}

impl Part {
    pub fn misses(self, step: Step) -> bool {
        match self {
            Self::Whole => false,
            Self::Offline => true,
            Self::Silent => step > Step::Submit,
            Self::Absent => step == Step::Submit,
        }
    }
}

impl Faults {
    /// Each user's part, by index.
    pub(crate) fn cast(&self, selection: &Selection, task: &Task) -> Result<Vec<Part>, Error> {
        let (federation, committee) = (selection.federation(), selection.committee());
        let others: Vec<_> =
            (0..federation.users()).filter(|user| committee.binary_search(user).is_err()).collect();
        let (offline, lost) = (self.offline as usize, self.offline as usize + self.silent as usize);
        for (asked, fault, available, what) in [
            (lost, "offline and silent", committee.len(), "members"),
            (self.absent as usize, "absent", others.len(), "users off the committee"),
            (self.tamper as usize, "tamper", task.layout().values(), "values"),
        ] {
            if asked > available {
                return Err(Error::TooManyFaults { fault, asked, available, what });
            }
        }
        if self.tamper > 0 && federation.mode() != Mode::Verifiable {
            return Err(Error::UnseenTampering);
        }
        let mut parts = vec![Part::Whole; federation.users() as usize];
        for (users, part) in [
            (&committee[..offline], Part::Offline),
            (&committee[offline..lost], Part::Silent),
            (&others[..self.absent as usize], Part::Absent),
        ] {
            users.iter().for_each(|&user| parts[user as usize] = part);
        }
        Ok(parts)
    }

    /// The receipt with its first values one step larger.
    pub(crate) fn tampered(
        &self,
        protocol: Protocol,
        receipt: &[u8],
    ) -> Result<Vec<u8>, Violation> {
        let mut receipt = Receipt::from_bytes(protocol, receipt)?;
        let task = &receipt.setup.announcement.task;
        let lanes = Lanes::new(task, receipt.users.size());
        let mut sum = Scalars::zero(lanes.scalars());
        let mut packer = lanes.packer(&mut sum);
        (0..=task.layout().values())
            .for_each(|lane| packer.push((1..=self.tamper as usize).contains(&lane).into()));
        packer.finish();
        sum.add(Scalars::check(&receipt.sum, lanes.scalars())?);
        receipt.sum = sum.into_bytes();
        Ok(receipt.to_bytes())
    }
}
