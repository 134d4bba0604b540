//! Replay tokens: one run's schedule as a short word that is safe in a shell.
//!
//! A token is `v2-` and then URL-safe base 64, without padding, of: the model and shape hashes
//! (four bytes each, little-endian); the memory model and the two budgets (LEB128); records of
//! steps; and a checksum of all that. A record is two LEB128 numbers, `4 * a + kind` and `b`:
//!
//! | Kind | Meaning |
//! |---|---|
//! | 0 | thread `a` takes `b` steps, each with pick 0 |
//! | 1 | thread `a` takes one step with pick `b` |
//! | 2 | `b` steps, each the same as the one `a` steps before it |
//! | 3 | no step: the call whose key is `b` has the orderings numbered `a / 5` and `a % 5` |
//!
//! Version 1 has the same layout. Its steps can say more, as `explore::Step` describes.

use super::checksum::checksum;
use crate::experiment::{Change, Order};

/// By version, from 1.
const PREFIXES: [&str; 2] = ["v1-", "v2-"];
const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const RUN: u64 = 0;
const PICK: u64 = 1;
const COPY: u64 = 2;
const CHANGE: u64 = 3;
/// How far back the encoder looks for steps to copy.
const WINDOW: usize = 64;
/// Bounds what a token can make us allocate.
const MOST_STEPS: usize = 1 << 25;

/// All that is needed to make one run again.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Replay {
    pub version: usize,
    /// A hash of the test's name and the model's ordinal within it.
    pub model: u32,
    /// A hash of the run's events, to notice that the code has changed.
    pub shape: u32,
    pub sc: bool,
    pub early_timeouts: u32,
    pub spurious: u32,
    /// Which thread moves, and which of its options it picks.
    pub steps: Vec<(u32, u32)>,
    /// The orderings that the audit had weakened.
    pub changes: Vec<Change>,
}

impl Replay {
    pub const VERSION: usize = PREFIXES.len();

    pub fn encode(&self) -> String {
        let mut bytes = [self.model.to_le_bytes(), self.shape.to_le_bytes()].concat();
        for number in [self.sc.into(), self.early_timeouts, self.spurious] {
            put(&mut bytes, number.into());
        }
        for Change { call, to } in &self.changes {
            put(&mut bytes, 4 * (5 * to[0] as u64 + to[1] as u64) + CHANGE);
            put(&mut bytes, (*call).into());
        }
        let mut at = 0;
        while at < self.steps.len() {
            let (kind, a, b, covered) = self.record_at(at);
            put(&mut bytes, 4 * a + kind);
            put(&mut bytes, b);
            at += covered;
        }
        PREFIXES[self.version - 1].to_owned() + &seal(bytes)
    }

    /// The record that covers the most steps from `at`, and how many it covers.
    fn record_at(&self, at: usize) -> (u64, u64, u64, usize) {
        let rest = &self.steps[at..];
        let (thread, pick) = rest[0];
        let run = rest.iter().take_while(|&&step| step == (thread, 0)).count();
        let copy = (1..=WINDOW.min(at))
            .map(|back| {
                (
                    rest.iter()
                        .zip(&self.steps[at - back..])
                        .take_while(|(a, b)| a == b)
                        .count(),
                    back,
                )
            })
            .max_by_key(|&(length, back)| (length, std::cmp::Reverse(back)));
        match copy {
            Some((length, back)) if length > run.max(1) => {
                (COPY, back as u64, length as u64, length)
            }
            _ if pick == 0 => (RUN, thread.into(), run as u64, run),
            _ => (PICK, thread.into(), pick.into(), 1),
        }
    }

    pub fn decode(token: &str) -> Result<Replay, String> {
        let token = &super::pasted::token(token);
        let known = |(version, prefix)| Some((version, token.strip_prefix(prefix)?));
        let problem = match (1..).zip(PREFIXES).find_map(known) {
            Some((version, digits)) => {
                match unseal(digits).and_then(|bytes| parse(version, &bytes)) {
                    Some(replay) => return Ok(replay),
                    None => "is damaged or cut short",
                }
            }
            None if has_version(token) => "is from another version of dcdpor",
            None => "is damaged, or is no token at all",
        };
        Err(format!(
            "the replay token in DCDPOR_REPLAY {problem}. It accepts the whole word from a failure \
             report, which starts with `v2-`. Copy it again, or unset it to get a new one."
        ))
    }
}

fn has_version(token: &str) -> bool {
    let version = token
        .strip_prefix('v')
        .and_then(|rest| rest.split_once('-'));
    version.is_some_and(|(number, _)| number.parse::<u32>().is_ok())
}

fn parse(version: usize, bytes: &[u8]) -> Option<Replay> {
    let (model, bytes) = bytes.split_first_chunk()?;
    let (shape, mut bytes) = bytes.split_first_chunk()?;
    let mut small = || u32::try_from(take(&mut bytes)?).ok();
    let (sc, early_timeouts, spurious) = (small().filter(|&sc| sc <= 1)? == 1, small()?, small()?);
    let (mut steps, mut changes) = (Vec::new(), Vec::new());
    while !bytes.is_empty() {
        let head = take(&mut bytes)?;
        let (a, b) = (
            u32::try_from(head / 4).ok()?,
            u32::try_from(take(&mut bytes)?).ok()?,
        );
        if head % 4 == CHANGE {
            let to = [*Order::ALL.get(a as usize / 5)?, Order::ALL[a as usize % 5]];
            changes.push(Change { call: b, to });
            continue;
        }
        let length = if head % 4 == PICK { 1 } else { b as usize };
        let end = steps
            .len()
            .checked_add(length)
            .filter(|&end| end <= MOST_STEPS)?;
        match head % 4 {
            RUN => steps.resize(end, (a, 0)),
            PICK => steps.push((a, b)),
            COPY if (1..=steps.len()).contains(&(a as usize)) => {
                (steps.len()..end).for_each(|at| steps.push(steps[at - a as usize]))
            }
            _ => return None,
        }
    }
    Some(Replay {
        version,
        model: u32::from_le_bytes(*model),
        shape: u32::from_le_bytes(*shape),
        sc,
        early_timeouts,
        spurious,
        steps,
        changes,
    })
}

fn put(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn take(bytes: &mut &[u8]) -> Option<u64> {
    let length = 1 + bytes.iter().take(5).position(|byte| byte & 0x80 == 0)?;
    let (number, rest) = bytes.split_at(length);
    *bytes = rest;
    Some(
        number
            .iter()
            .rfold(0, |number, byte| number << 7 | u64::from(byte & 0x7f)),
    )
}

/// Adds the checksum and spells the token, but for its version.
fn seal(mut bytes: Vec<u8>) -> String {
    bytes.extend(checksum(&bytes).to_le_bytes());
    let digits = bytes.chunks(3).flat_map(|chunk| {
        let bits = chunk
            .iter()
            .zip([16, 8, 0])
            .fold(0, |bits, (&byte, shift)| bits | usize::from(byte) << shift);
        [18, 12, 6, 0]
            .into_iter()
            .take(chunk.len() + 1)
            .map(move |shift| char::from(DIGITS[bits >> shift & 63]))
    });
    digits.collect()
}

fn unseal(digits: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for chunk in digits.as_bytes().chunks(4) {
        let mut bits = 0;
        for (digit, shift) in chunk.iter().zip([18, 12, 6, 0]) {
            bits |= DIGITS.iter().position(|known| known == digit)? << shift;
        }
        bytes.extend(
            [16, 8, 0]
                .into_iter()
                .take(chunk.len() - 1)
                .map(|shift| (bits >> shift) as u8),
        );
    }
    bytes.truncate(bytes.len().checked_sub(4)?);
    // Spelling it again checks the checksum, and also the spare bits of the last digit.
    (seal(bytes.clone()) == digits).then_some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::samples::Random;

    fn replay(steps: Vec<(u32, u32)>) -> Replay {
        Replay {
            version: 1,
            model: 0xdead_beef,
            shape: 7,
            sc: true,
            early_timeouts: 1,
            spurious: 300,
            steps,
            changes: Vec::new(),
        }
    }

    fn random_replay(random: &mut Random) -> Replay {
        let numbers = [0, 0, 0, 0, 1, 2, 200, u32::MAX];
        replay(
            (0..random.below(60))
                .map(|_| (numbers[random.below(8)], numbers[random.below(8)]))
                .collect(),
        )
    }

    #[test]
    fn a_version_1_token_keeps_its_meaning() {
        let token = "v1-776t3gcAAAABAawCAAMFAgQBCAEKCKPowyc";
        let meaning = replay([vec![(0, 0); 3], vec![(1, 2)], [(1, 0), (2, 0)].repeat(5)].concat());
        assert_eq!(meaning.encode(), token);
        assert_eq!(Replay::decode(token), Ok(meaning));
    }

    #[test]
    fn tokens_round_trip_and_need_no_quoting() {
        let mut random = Random(3);
        for _ in 0..500 {
            let replay = random_replay(&mut random);
            let token = replay.encode();
            assert!(token.bytes().all(|byte| DIGITS.contains(&byte)), "{token}");
            assert_eq!(Replay::decode(&token), Ok(replay));
        }
    }

    #[test]
    fn a_token_with_a_change_keeps_its_meaning() {
        let (call, to) = (u32::MAX, [Order::Release, Order::Acquire]);
        let meaning = Replay {
            version: 2,
            changes: vec![Change { call, to }],
            ..replay(vec![(1, 2)])
        };
        let token = "v2-776t3gcAAAABAawCL_____8PBQLErYxd";
        assert_eq!(meaning.encode(), token);
        assert_eq!(Replay::decode(token), Ok(meaning));
    }

    #[test]
    fn a_long_regular_run_has_a_short_token() {
        let replay = replay([(1, 0), (1, 0), (2, 1)].repeat(100_000));
        assert!(replay.encode().len() < 50);
        assert_eq!(Replay::decode(&replay.encode()), Ok(replay));
    }

    #[test]
    fn damaged_tokens_are_refused() {
        let mut random = Random(4);
        for _ in 0..5000 {
            let token = random_replay(&mut random).encode();
            let damaged = String::from_utf8_lossy(&random.damage(token.as_bytes())).into_owned();
            if crate::report::pasted::token(&damaged).replacen("v2-", "v1-", 1) != token {
                assert!(
                    Replay::decode(&damaged)
                        .unwrap_err()
                        .contains("DCDPOR_REPLAY"),
                    "{damaged}"
                );
            }
        }
    }

    #[test]
    fn nonsense_under_a_good_checksum_is_refused_or_bounded() {
        let mut random = Random(5);
        for _ in 0..2000 {
            let bytes = unseal(&random_replay(&mut random).encode()[3..]).unwrap();
            let decoded = Replay::decode(&format!("v2-{}", seal(random.damage(&bytes))));
            assert!(decoded.map_or(0, |replay| replay.steps.len()) <= MOST_STEPS);
        }
        let mut endless = vec![0; 12];
        put(&mut endless, u32::MAX.into());
        assert!(Replay::decode(&format!("v2-{}", seal(endless)))
            .unwrap_err()
            .contains("damaged"));
    }

    #[test]
    fn another_version_is_named_as_such() {
        assert!(Replay::decode("v3-AAAA")
            .unwrap_err()
            .contains("another version"));
    }
}
