//! Drawing roles and dropouts for many rounds, with the real selection.

use std::sync::Arc;

use lisa_protocol::{
    Chain, Draws, Federation, FederationError, Plan, PlanOptions, Registry, SecretKey, Selection,
};
use rand::rngs::ChaCha20Rng;
use rand::{RngExt, SeedableRng};

use crate::Error;

/// What the rounds asked of the users.
pub struct Load {
    /// The sizes that were drawn.
    pub plan: Plan,
    /// The times that a user was a member, over all rounds.
    pub committee: Spread,
    /// The sets of backups that a user was in, over all rounds.
    pub backup: Spread,
    /// The members that had to be rebuilt in a round.
    pub recoveries: Spread,
}

/// A summary of counts.
#[allow(missing_docs, reason = "the usual statistics")]
pub struct Spread {
    pub mean: f64,
    pub deviation: f64,
    pub max: u64,
}

/// Draws `rounds` rounds. In each, as many users as the plan allows drop out
/// after the roster is fixed, which is the most work for the backups.
pub fn simulate(
    users: u32,
    rounds: u32,
    options: PlanOptions,
    draws: Draws,
    seed: u64,
) -> Result<Load, Error> {
    let plan = Plan::new(users, &options, draws).map_err(FederationError::from)?;
    let mut rng = ChaCha20Rng::seed_from_u64(seed);
    // The draw depends on the federation's digest and sizes, and on no user's key.
    let mut key = |name| SecretKey::generate_with(name, &mut rng);
    let (server, stand_ins) = (key("server")?, [key("a")?, key("b")?, key("c")?]);
    let registry =
        Arc::new(Registry::new(stand_ins.iter().map(|key| key.user().clone()).collect())?);
    let chain = Chain::rehearsal(&server.public(), 1).usable(0, rounds.into());
    let federation = Federation::new(&registry, &server.public(), chain, PlanOptions::default())?;
    let (federation, beacon_key) =
        (Arc::new(federation.resized(users, options, plan)?), server.beacon_key());

    let (mut member, mut backup) = (vec![0; users as usize], vec![0; users as usize]);
    let mut recoveries = Vec::new();
    for round in 1..=rounds {
        let selection = Selection::new(federation.clone(), beacon_key.sign(round.into()))?;
        selection.backup_sets().iter().flatten().for_each(|&user| backup[user as usize] += 1);
        let mut lost = 0;
        for (decided, &user) in (0..).zip(selection.committee()) {
            member[user as usize] += 1;
            lost += u32::from(rng.random_ratio(options.lost_users(users) - lost, users - decided));
        }
        recoveries.push(lost.into());
    }
    Ok(Load {
        plan,
        committee: Spread::of(&member),
        backup: Spread::of(&backup),
        recoveries: Spread::of(&recoveries),
    })
}

impl Spread {
    fn of(counts: &[u64]) -> Self {
        let mean = counts.iter().sum::<u64>() as f64 / counts.len() as f64;
        let squares: f64 = counts.iter().map(|&count| (count as f64 - mean).powi(2)).sum();
        Self {
            mean,
            deviation: (squares / counts.len() as f64).sqrt(),
            max: counts.iter().copied().fold(0, u64::max),
        }
    }
}
