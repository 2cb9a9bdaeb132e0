//! What each role sends and receives in a round, from the sizes of the formats.

use lisa_protocol::internal::{Blocks, Lanes, SCALAR_BYTES};
use lisa_protocol::{
    BackupLayout, FederationOptions, InputError, Kind, Layout, Mode, Plan, Task, TaskOptions,
    TensorSpec,
};

/// A registry entry with a name of ten bytes.
const ENTRY: u64 = 75;
/// An answer's round, turn and signature, and the request around it.
const ENVELOPE: u64 = 120;

/// Bytes sent and received, without QUIC's own.
#[allow(missing_docs, reason = "one field a role")]
pub struct Traffic {
    pub user: [u64; 2],
    pub member: [u64; 2],
    pub backup: [u64; 2],
    pub server: [u64; 2],
}

impl Traffic {
    /// For `values` values with the default task options.
    pub fn estimate(
        users: u32,
        options: &FederationOptions,
        plan: &Plan,
        values: u64,
    ) -> Result<Self, InputError> {
        let task = Task::new(one_vector(values)?, TaskOptions::default())?;
        let scalars = Lanes::new(&task, users).scalars();
        let blocks = Blocks::new(options.protocol, scalars).count as u64;
        let (vector, options) = ((scalars * SCALAR_BYTES) as u64, options.plan);
        let [users, committee, backups, threshold, budget] =
            [users, plan.committee, plan.backups, plan.threshold, plan.loss_budget()]
                .map(u64::from);
        // Random leaves share the top of the tree.
        let excerpt = |leaves: u64| {
            leaves * ENTRY
                + (32.0 * leaves as f64 * (users as f64 / leaves.max(1) as f64).log2()) as u64
        };
        let ticket = if options.mode == Mode::Verifiable { 225 + 32 * blocks } else { 129 };
        let setup = 150 + 32 * committee;
        let (serving, signers, served) = match options.backup_layout {
            BackupLayout::Shared => (backups, threshold, budget),
            _ => (
                users.min(committee * backups),
                users.min(committee * threshold),
                1 + budget * backups / users,
            ),
        };
        let certificate = if options.mode == Mode::SemiHonest {
            0
        } else {
            setup + 64 * signers + excerpt(signers)
        };

        let user = [vector + ticket + ENVELOPE, setup + 96 * committee + excerpt(committee)];
        let member = [
            vector + 48 * backups + 32 * threshold + 3 * ENVELOPE + 256,
            excerpt(backups) + setup + users * (ticket + ENTRY) + users / 8,
        ];
        let backup = [2 * ENVELOPE + 64 + 33 * served, setup + certificate + 80 * served]
            .map(|bytes| bytes * u64::from(backups > 0));
        let total = |way: usize| {
            let roles = [(users, user), (committee, member), (serving, backup)];
            roles.iter().fold(0u64, |total, (count, bytes)| {
                total.saturating_add(count.saturating_mul(bytes[way]))
            })
        };
        Ok(Self { user, member, backup, server: [total(1), total(0)] })
    }
}

/// The layout of one unnamed float32 vector.
pub(crate) fn one_vector(values: u64) -> Result<Layout, InputError> {
    Layout::new(
        vec![TensorSpec { name: String::new(), shape: vec![values], kind: Kind::Float32 }],
        None,
    )
}
