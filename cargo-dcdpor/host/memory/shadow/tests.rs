use super::*;

fn by(thread: u16, kind: Kind) -> Access {
    let (epoch, trail) = (Epoch { thread, after: 0 }, Trail::NONE);
    Access { kind, epoch, trail }
}

fn unordered(shadow: &mut Shadow, span: Range<usize>, access: Access) -> Option<Conflict> {
    Some(shadow.access(span, access, true, |_| false)?.0)
}

fn shadow() -> Box<Shadow> {
    let mut shadow = Box::new(Shadow::new());
    shadow.reset();
    shadow
}

#[test]
fn only_accesses_that_share_a_byte_race() {
    let (mut shadow, first) = (shadow(), by(0, Kind::Write));
    assert_eq!(unordered(&mut shadow, 4090..4099, first), None);
    assert_eq!(unordered(&mut shadow, 4099..4100, by(1, Kind::Write)), None);
    let second = unordered(&mut shadow, 4098..4099, by(1, Kind::Read));
    assert_eq!(second, Some(Conflict::Race(first)));
}

#[test]
fn an_atomic_write_does_not_hide_a_plain_read() {
    let (mut shadow, read) = (shadow(), by(0, Kind::Read));
    unordered(&mut shadow, 8..16, read);
    unordered(&mut shadow, 8..16, by(0, Kind::AtomicWrite));
    let other = unordered(&mut shadow, 8..16, by(1, Kind::AtomicWrite));
    assert_eq!(other, Some(Conflict::Race(read)));
}

#[test]
fn a_large_free_costs_no_pages_and_is_still_seen() {
    let mut shadow = shadow();
    assert_eq!(shadow.free(16..1 << 30, by(0, Kind::Write), |_| true), None);
    assert_eq!(shadow.pages.len(), 1);
    let inside = unordered(&mut shadow, 1 << 20..(1 << 20) + 1, by(0, Kind::Read));
    assert_eq!(inside, Some(Conflict::Freed));
}

/// The lists drop and reorder entries. They must find the first race just when a full history does.
#[test]
fn it_agrees_with_a_full_history() {
    const KINDS: [Kind; 6] = [
        Kind::Read,
        Kind::Read,
        Kind::AtomicRead,
        Kind::AtomicRead,
        Kind::AtomicWrite,
        Kind::Write,
    ];
    let (mut shadow, mut draws, mut raced, mut longest) = (shadow(), 0, 0, 0);
    let mut below = |bound: usize| {
        draws += 1;
        crate::global::mix(crate::global::mix(draws, 1), 0) as usize % bound
    };
    for _ in 0..3000 {
        shadow.reset();
        let (mut clocks, mut history) = ([[0u32; 3]; 3], Vec::<(Range<usize>, Access)>::new());
        for _ in 0..40 {
            let thread = below(3);
            for other in (0..3).filter(|&other| other != thread && below(4) > 0) {
                clocks[other][other] += 1;
                clocks[thread] =
                    std::array::from_fn(|index| clocks[thread][index].max(clocks[other][index]));
            }
            let (kind, len) = (KINDS[below(KINDS.len())], 4 << below(2));
            let start = 8 + below(8 / len) * len;
            let epoch = Epoch {
                thread: thread as u16,
                after: clocks[thread][thread],
            };
            let (span, access) = (
                start..start + len,
                Access {
                    epoch,
                    ..by(0, kind)
                },
            );
            if kind.is_atomic() && matches!(shadow.occupant(span.clone()), Occupant::Nothing) {
                shadow.occupy(span.clone(), ObjectId::default());
            }
            let is_past = |old: Epoch| clocks[thread][usize::from(old.thread)] > old.after;
            let expected = history.iter().any(|(theirs, old)| {
                let overlaps = theirs.start < span.end && span.start < theirs.end;
                overlaps
                    && old.kind.conflicts_with(kind)
                    && old.epoch.thread != epoch.thread
                    && !is_past(old.epoch)
            });
            assert_eq!(
                shadow.access(span.clone(), access, true, is_past).is_some(),
                expected,
                "{history:?}"
            );
            if expected {
                raced += 1;
                break;
            }
            history.push((span, access));
        }
        longest = longest.max(history.len());
    }
    assert!(raced > 1000 && longest == 40, "{raced} {longest}");
}
