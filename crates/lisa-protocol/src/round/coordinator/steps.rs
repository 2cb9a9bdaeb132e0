//! The coordinator's decisions: when a step may end, and what follows it.

use std::mem::take;
use std::sync::Arc;

use rayon::prelude::*;

use super::Coordinator;
use super::failure::Failure;
use super::recovery::Recovery;
use super::stage::Stage;
use super::tally::{Losses, Unmasking, Uploads};
use crate::bitmap::Bitmap;
use crate::federation::plan::Mode;
use crate::index::{Seat, UserIndex};
use crate::round::certificate::Certificate;
use crate::round::setup::{Round, Setup};

impl Coordinator {
    /// Whether waiting longer in this step is pointless: everyone has answered,
    /// or enough backups have.
    pub fn is_complete(&mut self) -> bool {
        let threshold = self.federation.plan().threshold as usize;
        match &self.gate.stage {
            Stage::Publish(_) | Stage::Failed(_) => false,
            _ if self.waiting.is_empty() => true,
            Stage::Endorse(_) => self.gate.selection.backup_sets().iter().all(|set| {
                set.iter()
                    .filter(|&&backup| self.endorsements.contains_key(&UserIndex(backup)))
                    .count()
                    >= threshold
            }),
            Stage::Release(..) => self.recover(),
            _ => false,
        }
    }

    pub(super) fn next_stage(&mut self) -> Result<Stage, Failure> {
        let threshold = self.federation.plan().threshold;
        match self.gate.stage.clone() {
            Stage::RollCall => self.announce(
                self.gate.selection.seats().positions(|member| self.present.contains(&member)),
            ),
            Stage::Deal(round) if self.dealings.len() == round.members.len() => {
                let round_keys: Vec<_> =
                    self.dealings.values().map(|dealing| dealing.round_key).collect();
                let setup =
                    Setup::new(Round::clone(&round), &round_keys).map_err(Failure::Damaged)?;
                Ok(Stage::Submit(Arc::new(setup)))
            }
            Stage::Deal(_) => {
                let dealers = take(&mut self.dealings);
                self.announce(
                    self.gate.selection.seats().positions(|member| dealers.contains_key(&member)),
                )
            }
            Stage::Submit(setup) => {
                let uploads = Uploads::new(setup, &self.gate.registry, take(&mut self.tickets))?;
                Ok(Stage::Unmask(Arc::new(uploads)))
            }
            Stage::Unmask(uploads) => self.count_losses(uploads),
            Stage::Endorse(losses) => {
                let certificate =
                    Certificate::assemble(losses.setup(), &self.gate.registry, &self.endorsements)
                        .ok_or(Failure::TooFewBackups { threshold })?;
                Ok(Stage::Release(losses, Some(Arc::new(certificate))))
            }
            Stage::Release(losses, certificate) => {
                self.recover();
                self.unmask(losses, certificate)
            }
            over @ (Stage::Publish(_) | Stage::Failed(_)) => Ok(over),
        }
    }

    fn announce(&self, roster: Bitmap<Seat>) -> Result<Stage, Failure> {
        let round = Round::new(self.gate.selection.clone(), self.task.clone(), roster);
        Ok(Stage::Deal(Arc::new(round.map_err(Failure::Limit)?)))
    }

    fn count_losses(&mut self, uploads: Arc<Uploads>) -> Result<Stage, Failure> {
        let mask_sums = take(&mut self.mask_sums);
        let dropped = self.gate.selection.seats().positions(|member| {
            uploads.setup.member(member).is_some() && !mask_sums.contains_key(&member)
        });
        let members = uploads.setup.dropped(&dropped).map_err(Failure::Limit)?;
        self.recoveries = members.iter().copied().map(Recovery::new).collect();
        let losses = Arc::new(Losses { uploads, mask_sums, dropped, members });
        match self.federation.mode() {
            _ if losses.members.is_empty() => self.unmask(losses, None),
            Mode::SemiHonest => Ok(Stage::Release(losses, None)),
            _ => Ok(Stage::Endorse(losses)),
        }
    }

    /// Tries to rebuild every dropped member, and tells whether that worked.
    fn recover(&mut self) -> bool {
        let (dealings, threshold) = (&self.dealings, self.federation.plan().threshold as usize);
        self.recoveries
            .par_iter_mut()
            .for_each(|recovery| recovery.attempt(&dealings[&recovery.member.index], threshold));
        self.recoveries.iter().all(|recovery| recovery.secret.is_some())
    }

    fn unmask(
        &mut self,
        losses: Arc<Losses>,
        certificate: Option<Arc<Certificate>>,
    ) -> Result<Stage, Failure> {
        let (federation, registry) = (self.federation.clone(), self.gate.registry.clone());
        let mut secrets = Vec::with_capacity(self.recoveries.len());
        let mut failures = Vec::new();
        for recovery in &mut self.recoveries {
            match &recovery.secret {
                Some(secret) => secrets.push(secret.clone()),
                None => failures.push(recovery.failure(
                    &self.dealings[&recovery.member.index],
                    &federation,
                    &registry,
                )),
            }
        }
        self.recoveries.clear();
        // A culprit's name is worth more than a count of shares.
        match failures
            .into_iter()
            .min_by_key(|failure| !matches!(failure, Failure::BadDealing { .. }))
        {
            Some(failure) => Err(failure),
            None => Ok(Stage::Publish(Arc::new(Unmasking {
                federation,
                registry,
                losses,
                certificate,
                secrets,
            }))),
        }
    }
}
