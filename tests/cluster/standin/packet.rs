//! The datagrams that pass between the probe, the DUs and the CUs. Each carries its own route.

use std::net::{SocketAddr, UdpSocket};

use serde::{Deserialize, Serialize};

pub const PORT: u16 = 7000;
/// 10 kbit, so that 100 a second are 1 Mbit/s.
pub const SIZE: usize = 1_250;

#[derive(Serialize, Deserialize)]
pub enum Payload {
    /// `sent` is in seconds, on the probe's clock.
    Data {
        cell: usize,
        uplink: bool,
        ues: usize,
        sent: f64,
    },
    /// By how many dB a UE hears its neighbouring cell better than its own.
    Measurement(f64),
    Handover,
}

#[derive(Serialize, Deserialize)]
pub struct Packet {
    pub payload: Payload,
    /// The hops that are left, the last one first.
    pub route: Vec<SocketAddr>,
}

impl Packet {
    /// Sends it to its next hop. Like any datagram, it may be lost.
    pub fn forward(mut self, socket: &UdpSocket) {
        if let Some(next) = self.route.pop()
            && let Ok(mut bytes) = serde_json::to_vec(&self)
        {
            bytes.resize(SIZE, b' ');
            drop(socket.send_to(&bytes, next));
        }
    }

    pub fn receive(socket: &UdpSocket) -> Option<Self> {
        let mut bytes = [0; SIZE];
        let length = socket.recv(&mut bytes).ok()?;
        serde_json::from_slice(bytes[..length].trim_ascii_end()).ok()
    }
}
