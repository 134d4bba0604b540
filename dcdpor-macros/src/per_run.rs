//! Expands `#[dcdpor::per_run]`.

use proc_macro::{Span, TokenStream, TokenTree};

use crate::crate_path::crate_path;
use crate::tokens::{fill, is_punct, is_word, stream, Arguments, Error};

pub fn expand(arguments: TokenStream, item: TokenStream) -> Result<TokenStream, Error> {
    let mut arguments = Arguments::parse(arguments)?;
    let dcdpor = crate_path(&mut arguments);
    if let Some(unknown) = arguments.0.first() {
        return Err(Error(
            unknown.name.span(),
            "#[dcdpor::per_run] takes no argument but `crate = path`",
        ));
    }

    let tokens: Vec<_> = item.into_iter().collect();
    let malformed = || {
        Error(
            Span::call_site(),
            "#[dcdpor::per_run] goes on `static NAME: Type = value;`",
        )
    };
    let keyword = tokens
        .iter()
        .position(|token| is_word(token, "static"))
        .ok_or_else(malformed)?;
    let rest = match &tokens[keyword + 1..] {
        [word, ..] if is_word(word, "mut") => {
            return Err(Error(
                word.span(),
                "a per-run static cannot be `mut`; put a Mutex or a cell in it",
            ))
        }
        [_name, colon, rest @ .., semicolon]
            if is_punct(colon, ':') && is_punct(semicolon, ';') =>
        {
            rest
        }
        _ => return Err(malformed()),
    };
    let equals = end_of_type(rest).ok_or_else(malformed)?;
    let parts = [
        dcdpor,
        stream(&tokens[..keyword + 3]),
        stream(&rest[..equals]),
        stream(&rest[equals + 1..]),
    ];
    Ok(fill(
        "$1 $0 ::PerRun<$2 > = $0 ::PerRun::new(|| $3);",
        &parts,
    ))
}

/// The position of the first `=` outside angle brackets.
fn end_of_type(tokens: &[TokenTree]) -> Option<usize> {
    let mut depth = 0;
    (0..tokens.len()).find(|&at| {
        let in_arrow = at > 0 && is_punct(&tokens[at - 1], '-');
        depth += i32::from(is_punct(&tokens[at], '<'))
            - i32::from(is_punct(&tokens[at], '>') && !in_arrow);
        depth == 0 && is_punct(&tokens[at], '=')
    })
}
