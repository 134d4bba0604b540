//! Undoes what terminals, shells and editors do to a token or a checkpoint on its way back to us.
//! Both formats have a checksum, so being lenient here lets no damage through.

/// The token without the quotes, line breaks and variable name that were copied along with it.
pub(super) fn token(pasted: &str) -> String {
    let token = pasted
        .split_once("DCDPOR_REPLAY=")
        .map_or(pasted, |(_, token)| token);
    let is_wrapping = |c: char| c.is_whitespace() || "\"'`‘’“”\\\u{feff}\u{200b}".contains(c);
    token.replace(is_wrapping, "")
}

/// A file's text as we would have written it: one space between words, and a line feed after each
/// line that has any. `None` if it is neither UTF-8 nor UTF-16 with a byte-order mark.
pub(super) fn text(saved: &[u8]) -> Option<String> {
    let wide = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, []) = bytes.as_chunks() else {
            return None;
        };
        let units = char::decode_utf16(pairs.iter().copied().map(unit));
        units.collect::<Result<String, _>>().ok()
    };
    let text = match saved {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes)?,
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => std::str::from_utf8(rest).ok()?.into(),
    };
    let lines = text
        .split(['\n', '\r'])
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n");
    Some(lines.filter(|line| line != "\n").collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_loses_its_wrapping_and_nothing_else() {
        for pasted in [
            "v1-a_B-9",
            " 'v1-a_B-9'\r\n",
            "“v1-a_B-9”",
            "`v1-a_\n  B-9`",
            "v1-a_\\\nB-9",
            "\u{feff}DCDPOR_REPLAY=\"v1-a_B-9\"",
        ] {
            assert_eq!(token(pasted), "v1-a_B-9", "{pasted:?}");
        }
        assert_eq!(token("v1-é?"), "v1-é?");
    }

    #[test]
    fn a_file_reads_the_same_however_it_was_saved() {
        let clean = "runs 3\npath 0:2 17:1\n";
        let wide = |unit: fn(u16) -> [u8; 2]| {
            let marked = format!("\u{feff}{clean}");
            marked.encode_utf16().flat_map(unit).collect::<Vec<_>>()
        };
        for saved in [
            clean.as_bytes(),
            b"\xef\xbb\xbfruns 3\r\npath 0:2 17:1\r\n",
            b"runs 3\rpath 0:2 17:1",
            b"\n runs\t3 \n\npath 0:2  17:1\n\n",
            &wide(u16::to_le_bytes),
            &wide(u16::to_be_bytes),
        ] {
            assert_eq!(text(saved).as_deref(), Some(clean), "{saved:?}");
        }
        assert_eq!(text(b"\xff\xfer"), None);
        assert_eq!(text(b"runs \xb3"), None);
    }
}
