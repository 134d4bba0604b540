//! What a mistyped name was meant to be.

/// The known name that is most like `typed`, whatever their case, and how many keystrokes lie
/// between them. A name that has a word of the typed one, or nearly, is preferred.
pub fn nearest<'a>(typed: &str, known: &[&'a str]) -> Option<(&'a str, usize)> {
    let strange_words = |name: &str| {
        let is_in_name = |word| name.split('_').any(|known| distance(word, known) <= 1);
        typed.split('_').filter(|word| !is_in_name(word)).count()
    };
    let scored = known.iter().map(|&name| (name, distance(typed, name)));
    scored.min_by_key(|&(name, edits)| (edits > 2, strange_words(name), edits))
}

/// The fewest letters to add, remove, change or swap with a neighbour.
fn distance(a: &str, b: &str) -> usize {
    let [a, b] = [a, b].map(|text| text.to_ascii_lowercase().into_bytes());
    let mut rows = vec![(0..=b.len()).collect::<Vec<_>>()];
    for i in 0..a.len() {
        let mut row = vec![i + 1];
        for j in 0..b.len() {
            let changed = rows[i][j] + usize::from(a[i] != b[j]);
            let mut least = changed.min(rows[i][j + 1] + 1).min(row[j] + 1);
            if i > 0 && j > 0 && (a[i], a[i - 1]) == (b[j - 1], b[j]) {
                least = least.min(rows[i - 1][j - 1] + 1);
            }
            row.push(least);
        }
        rows.push(row);
    }
    rows[a.len()][b.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_of_any_kind_is_one_keystroke() {
        for typed in ["debgu", "debu", "debugg", "Rebug"] {
            assert_eq!(nearest(typed, &["info", "debug"]), Some(("debug", 1)));
        }
    }
}
