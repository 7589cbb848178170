use std::io::{Cursor, Read};

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

/// With the smallest blocks, of 100 kB.
pub fn bzip2(data: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    let level = ::bzip2::Compression::fast();
    ::bzip2::read::BzEncoder::new(data, level).read_to_end(&mut packed).unwrap();
    packed
}

fn gzip(data: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    let level = flate2::Compression::fast();
    flate2::read::GzEncoder::new(data, level).read_to_end(&mut packed).unwrap();
    packed
}

fn noise(length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..length).map(|_| random.u8(b'a'..=b'z')).collect()
}

/// The data and the errors on the way.
fn read(packed: &[u8]) -> (Vec<u8>, Vec<String>) {
    let [frugal, greedy] = [Parallelism::OneThread, Parallelism::AllCores].map(|parallelism| {
        let mut window = unpack(start(Cursor::new(packed.to_vec()), parallelism), parallelism);
        let (mut data, mut errors) = (Vec::new(), Vec::new());
        while let Err(error) = window.read_to_end(&mut data) {
            errors.push(error.to_string());
        }
        (data, errors)
    });
    assert_eq!(frugal.1, greedy.1);
    greedy
}

#[test]
fn joined_and_nested_files_are_read_whole() {
    let data = noise(350_000);
    let (head, tail) = data.split_at(120_001);
    for packed in [
        bzip2(&data),
        [bzip2(head), bzip2(b""), bzip2(tail)].concat(),
        [gzip(head), gzip(tail)].concat(),
        gzip(&bzip2(&data)),
    ] {
        assert!(read(&packed) == (data.clone(), vec![]));
    }
    assert_eq!(read(&bzip2(b"")), (vec![], vec![]));
}

#[test]
fn a_truncated_file_gives_its_start_and_says_where_it_broke() {
    let data = noise(350_000);
    for packed in [bzip2(&data), gzip(&data)] {
        for kept in [packed.len() * 2 / 3, packed.len() - 7] {
            let (start, errors) = read(&packed[..kept]);
            assert!(start.len() > 190_000 && data.starts_with(&start));
            assert!(errors[0].ends_with(&format!("truncated after {kept} bytes")), "{errors:?}");
        }
    }
}

#[test]
fn a_damaged_bzip2_block_costs_only_itself() {
    let data = noise(350_000);
    for place in [6, 90_000] {
        let mut packed = bzip2(&data);
        packed[place] ^= 0x55;
        let (rest, errors) = read(&packed);
        assert!((250_000..251_000).contains(&rest.len()), "{}", rest.len());
        assert!(rest.ends_with(&data[200_000..]));
        assert!(errors.len() == 1 && errors[0].contains("is damaged"), "{errors:?}");
    }
}

#[test]
fn a_block_that_unpacks_to_a_lot_comes_in_pieces() {
    let data = vec![b'x'; 4 << 20];
    assert!(read(&bzip2(&data)) == (data, vec![]));
}

#[test]
fn a_damaged_marker_loses_its_block_but_not_in_silence() {
    let data = noise(1000);
    let mut packed = [bzip2(&data), bzip2(b"lost"), bzip2(&data)];
    packed[1][6] ^= 1;
    let (rest, errors) = read(&packed.concat());
    assert!(rest == data.repeat(2) && errors.len() == 1, "{errors:?}");
}

/// Short and long runs over a small or a large alphabet, perhaps repeated exactly.
fn awkward_data() -> impl Strategy<Value = Vec<u8>> {
    let run = (any::<u8>(), prop_oneof![9 => 1..7usize, 1 => 250..265usize]);
    (prop::collection::vec(run, 1..400), prop::sample::select(&[1, 7, 255][..]), 1..4usize)
        .prop_map(|(runs, mask, repeats)| {
            let runs = runs.into_iter().map(|(byte, length)| vec![byte & mask; length]);
            runs.flatten().collect::<Vec<u8>>().repeat(repeats)
        })
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn what_libbz2_packs_we_unpack(data in awkward_data()) {
        prop_assert_eq!(read(&bzip2(&data)), (data, vec![]));
    }

    #[test]
    fn damage_to_bzip2_is_harmless_or_reported(
        data in awkward_data(),
        place in any::<prop::sample::Index>(),
        flipped in 1..=255u8,
    ) {
        let mut packed = bzip2(&data);
        *place.get_mut(&mut packed[5..]) ^= flipped;
        let (unpacked, errors) = read(&packed);
        prop_assert!(unpacked == data || unpacked.is_empty() && !errors.is_empty());
    }
}
