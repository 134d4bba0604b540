//! What a reader must know to find the ordering that a line of advice is about.

use crate::experiment::Call;
use crate::report::read_source;

/// Indented lines to go under one about `call`, which is one of the `calls` that the model makes.
pub(super) fn remarks(call: &Call, calls: &[Call]) -> String {
    let alike = |other: &&Call| {
        (&other.file, other.line, &other.operation) == (&call.file, call.line, &call.operation)
    };
    let others = || calls.iter().filter(alike).filter(|&other| other != call);
    let mut text = String::new();
    if others().any(|other| other.column != call.column && other.written == call.written) {
        text += &format!("  This is the call at column {}.\n", call.column);
    }
    let is_passed_on = others().any(|other| other.column == call.column)
        || read_source(&call.file)
            .is_some_and(|source| lacks_ordering(&source, call) == Some(true));
    if is_passed_on {
        text += "  The ordering is not written here. In a helper, this stands for every caller that passes it.\n";
    }
    text
}

/// Whether the call's arguments leave out the name of its first ordering, if they can be found.
fn lacks_ordering(source: &[String], call: &Call) -> Option<bool> {
    let lines = source.get(call.line.checked_sub(1)? as usize..)?;
    // A column counts bytes in debug information, and width in a `Location`.
    lines.first().filter(|line| line.is_ascii())?;
    let code = lines.iter().filter_map(|line| line.split("//").next());
    let rest = code.flat_map(str::chars);
    let (mut depth, mut text) = (0, String::new());
    for c in rest.skip(call.column.checked_sub(1)? as usize) {
        depth += i32::from(c == '(') - i32::from(c == ')');
        text.push(c);
        if c == ')' && depth <= 0 {
            return Some(!text.contains(&format!("{:?}", call.written[0])));
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::experiment::Order::{Acquire, Relaxed};

    fn lacks(source: &str) -> Option<bool> {
        let call = Call {
            file: String::new(),
            line: 1,
            column: 1 + source.find("load").unwrap() as u32,
            operation: "load".into(),
            written: [Acquire, Relaxed],
        };
        lacks_ordering(&Vec::from_iter(source.lines().map(String::from)), &call)
    }

    #[test]
    fn only_code_says_whether_an_ordering_is_written() {
        assert_eq!(
            lacks("x.load( // a) pairs with the store\nAcquire)"),
            Some(false)
        );
        assert_eq!(lacks("x.load( // often Acquire\norder)"), Some(true));
        assert_eq!(lacks("f(\"ééééééé\", x.load(Acquire))"), None);
    }
}
