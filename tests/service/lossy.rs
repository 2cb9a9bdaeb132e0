//! A round over a bad network.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

use crate::harness::{Site, runtime};

/// Decides each packet's fate, in both directions.
struct Weather {
    rng: ChaCha8Rng,
    packets: u32,
    lost: u32,
    overtaken: u32,
}

impl Weather {
    /// Loses 5%, delays the rest by 5 ms, and holds a tenth back for up to 40 ms more.
    fn delay(&mut self) -> Option<Duration> {
        self.packets += 1;
        if self.rng.random_bool(0.05) {
            self.lost += 1;
            return None;
        }
        let held = self.rng.random_bool(0.1);
        self.overtaken += u32::from(held);
        Some(Duration::from_millis(5 + if held { self.rng.random_range(5..40) } else { 0 }))
    }
}

fn pass(weather: &Mutex<Weather>, packet: &[u8], through: &Arc<UdpSocket>, to: SocketAddr) {
    let Some(delay) = weather.lock().unwrap().delay() else { return };
    let (packet, through) = (packet.to_vec(), through.clone());
    tokio::spawn(async move {
        tokio::time::sleep(delay).await;
        let _ = through.send_to(&packet, to).await;
    });
}

async fn bind() -> Arc<UdpSocket> {
    Arc::new(UdpSocket::bind("127.0.0.1:0").await.unwrap())
}

/// Gives each client a socket of its own towards the server, as a NAT does.
async fn relay(front: Arc<UdpSocket>, server: SocketAddr, weather: Arc<Mutex<Weather>>) {
    let (mut backs, mut tasks, mut packet) = (HashMap::new(), JoinSet::new(), vec![0; 1 << 16]);
    while let Ok((length, client)) = front.recv_from(&mut packet).await {
        if let std::collections::hash_map::Entry::Vacant(place) = backs.entry(client) {
            let back = place.insert(bind().await).clone();
            let (front, weather) = (front.clone(), weather.clone());
            tasks.spawn(async move {
                let mut packet = vec![0; 1 << 16];
                while let Ok(length) = back.recv(&mut packet).await {
                    pass(&weather, &packet[..length], &front, client);
                }
            });
        }
        pass(&weather, &packet[..length], &backs[&client], server);
    }
}

#[test]
fn a_round_completes_though_packets_are_lost_delayed_and_reordered() {
    // An upload is larger than the window that a connection starts with.
    let site = Site::new(10).with_length(30_000);
    let server = site.serve();
    let rng = ChaCha8Rng::seed_from_u64(1);
    let weather = Arc::new(Mutex::new(Weather { rng, packets: 0, lost: 0, overtaken: 0 }));
    let (front, mut tasks) = (runtime().block_on(bind()), JoinSet::new());
    let address = front.local_addr().unwrap().to_string();
    tasks.spawn_on(
        relay(front, server.address.parse().unwrap(), weather.clone()),
        runtime().handle(),
    );

    let mut clients = site.submit_all(0..10, &address);
    clients.push(site.collect(&address).spawn());
    for client in &mut clients {
        site.check_sum(&client.succeeds(), 0..10);
    }
    let Weather { packets, lost, overtaken, .. } = *weather.lock().unwrap();
    println!("{packets} packets: {lost} lost, {overtaken} held back");
    assert!(packets > 1000 && lost > packets / 25 && overtaken > packets / 20);
}
