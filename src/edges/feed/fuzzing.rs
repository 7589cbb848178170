//! The readers without their I/O, for [`crate::fuzzing`].

use std::io::Cursor;
use std::sync::Arc;

use bytes::Bytes;

use super::collector::Collectors;
use super::format::{bmp, ris_live};
use super::recording::{Recording, Step};
use super::sieve::Sieve;
use crate::route::{Sighting, Timestamp, Watchlist};
use crate::unpack::{self, Appetite};

/// A few packed bytes can hold any number of records.
const MAX_STEPS: usize = 2000;

fn sieve() -> Sieve {
    Sieve::new(Arc::new(Watchlist::everything()))
}

pub fn recording(bytes: &[u8]) -> Vec<Sighting> {
    let window = unpack::start(Cursor::new(bytes.to_vec()), Appetite::Frugal);
    let mut sieve = sieve();
    if let Ok(mut recording) = Recording::open(window, Appetite::Frugal, "c".into()) {
        (0..MAX_STEPS).find(|_| recording.step(&mut sieve) == Step::End);
    }
    sieve.sightings
}

/// A router's stream, or one value of RouteViews' Kafka topics.
pub fn bmp(bytes: &[u8]) -> Vec<Sighting> {
    let bytes = Bytes::copy_from_slice(bytes);
    let (router, mut rest) = match bmp::unwrap_openbmp(&bytes) {
        Ok((_, message)) => (bmp::Router::Public, message),
        Err(_) => (bmp::Router::Own(None), bytes),
    };
    let (mut decoder, mut sieve) = (bmp::Decoder::new(router, Default::default()), sieve());
    while let Some(length) = bmp::length(&rest).ok().flatten().filter(|&n| n <= rest.len()) {
        if let Ok(Some(message)) = bmp::Message::parse(rest.split_to(length)) {
            let _ =
                decoder.sift(&message, message.time().unwrap_or_default(), &"r".into(), &mut sieve);
        }
    }
    sieve.sightings
}

pub fn ris_frame(bytes: &[u8]) -> Vec<Sighting> {
    let mut sieve = sieve();
    if let Ok(Ok(ris_live::Frame::Message(message))) = str::from_utf8(bytes).map(ris_live::parse) {
        let time = message.time().unwrap_or(Timestamp::EPOCH);
        let _ = message.sift(time, &mut Collectors::new("c".into()), &mut sieve);
    }
    sieve.sightings
}
