//! Giving a user its next duty.

use futures_util::FutureExt;
use lisa_net::endpoint::SMALL_WINDOW;
use lisa_net::frame::{STALL, guarded};
use lisa_net::message::{self, Response, Wanted};
use lisa_protocol::Step;

use super::asker::Asker;
use super::delivery::Delivery;
use super::denial::Denial;
use crate::round::RunningRound;
use crate::service::Service;
use crate::slots::Activity;

pub(super) async fn duty(asker: Asker<'_>, wanted: Wanted) -> Result<Delivery, Denial> {
    let (service, user) = (asker.service.clone(), asker.user()?);
    let due = async {
        let (round, turn) = next_turn(&service, user, wanted).await;
        (round, turn, service.slots.take(Some(user), Activity::Duty).await)
    };
    let (round, turn, slot) = asker.wait(due).await?;
    let shared = service.clone();
    let encode = move || {
        let state = shared.round.blocking_read();
        state.as_ref().filter(|state| state.is_at(round, turn))?.coordinator.duty(user)
    };
    let duty = message::shared(service.compute.run(encode).await.ok_or(Denial::Pending)?);
    if duty.len() <= SMALL_WINDOW as usize {
        return Ok(Delivery::new(Response::Duty, duty));
    }
    // Once its step is over, nobody else shares this copy, and no answer to it would count.
    let expiry = async move {
        service.left(round, Some(turn)).await;
        tokio::time::sleep(STALL).await;
    };
    Ok(Delivery { expiry: expiry.boxed(), ..Delivery::new(Response::Duty, guarded(duty, slot)) })
}

/// The next round and turn that wait for this user, and that it is ready for.
async fn next_turn(service: &Service, user: u32, wanted: Wanted) -> (u64, u32) {
    let mut views = service.view.subscribe();
    loop {
        let view = *views.borrow_and_update();
        // The fold may be a step ahead of the view, and then that step's change is still to come.
        let waits = |state: &RunningRound, turn| {
            state.is_at(view.round, turn) && state.coordinator.waiting().contains(&user)
        };
        if let Some((turn, step)) = view.running
            && (wanted.submit || step != Step::Submit)
            && wanted.after.is_none_or(|after| (view.round, turn) > after)
            && wanted.until.is_none_or(|until| view.round <= until)
            && service.with_round(view.round, |state| waits(state, turn)).await == Some(true)
        {
            return (view.round, turn);
        }
        // The service has the sender, so this cannot fail.
        let _ = views.changed().await;
    }
}
