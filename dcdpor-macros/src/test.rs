//! Expands `#[dcdpor::test]`.

use proc_macro::{Delimiter, Span, TokenStream, TokenTree};

use crate::crate_path::crate_path;
use crate::tokens::{fill, is_punct, is_word, stream, Argument, Arguments, Error};

const MOST_SHARDS: usize = 4096;

/// A test function, taken apart.
struct Function {
    /// The attributes that only mean something on a `#[test]`.
    harness_attributes: TokenStream,
    other_attributes: TokenStream,
    name: TokenStream,
    /// From `fn` to the end of the body.
    definition: TokenStream,
}

pub fn expand(arguments: TokenStream, item: TokenStream) -> Result<TokenStream, Error> {
    let mut arguments = Arguments::parse(arguments)?;
    let dcdpor = crate_path(&mut arguments);
    let shards = arguments.take("shards").map(shard_count).transpose()?;
    if let Some(shard) = shards.and_then(|_| arguments.take("shard")) {
        return Err(Error(
            shard.name.span(),
            "`shards` sets `shard` for each test, so give only one of them",
        ));
    }
    let Function {
        harness_attributes,
        other_attributes,
        name,
        definition,
    } = Function::parse(item)?;

    let assign = |Argument { name, value }| {
        fill(
            "__builder. $1 = $0 ::model::attribute::IntoSetting::into_setting($2);",
            &[dcdpor.clone(), TokenTree::from(name).into(), value],
        )
    };
    let mut settings: TokenStream = arguments.0.into_iter().map(assign).collect();
    settings.extend(shards.map(|_| {
        fill(
            "__builder.shard = ::core::option::Option::Some(__shard);",
            &[],
        )
    }));
    let check = fill(
        "$1
         let mut __builder = $0 ::model::Builder::new();
         $2
         __builder.check(|| $0 ::model::attribute::Verdict::judge($3 ()));",
        &[dcdpor, definition, settings, name.clone()],
    );

    let test = fill("#[::core::prelude::v1::test] $0", &[harness_attributes]);
    let Some(total) = shards else {
        return Ok(fill(
            "$0 $1 fn $2 () { $3 }",
            &[test, other_attributes, name, check],
        ));
    };
    let shard = |index| {
        fill(
            &format!("$0 fn shard_{index}_of_{total}() {{ super:: $1 (({index}, {total})) }}"),
            &[test.clone(), name.clone()],
        )
    };
    let tests = (1..=total).map(shard).collect();
    Ok(fill(
        "#[cfg(test)] $0 fn $1 (__shard: (usize, usize)) { $2 } #[cfg(test)] mod $1 { $3 }",
        &[other_attributes, name, check, tests],
    ))
}

fn shard_count(argument: Argument) -> Result<usize, Error> {
    let count = argument
        .value
        .to_string()
        .parse()
        .ok()
        .filter(|count| (1..=MOST_SHARDS).contains(count));
    count.ok_or(Error(
        argument.name.span(),
        "`shards` takes a literal number from 1 to 4096",
    ))
}

impl Function {
    fn parse(item: TokenStream) -> Result<Function, Error> {
        let tokens: Vec<_> = item.into_iter().collect();
        let not_a_function = Error(Span::call_site(), "#[dcdpor::test] goes on a function");
        let start = tokens
            .iter()
            .position(|token| is_word(token, "fn"))
            .ok_or(not_a_function)?;
        let (mut before, definition) = tokens.split_at(start);

        let (mut harness_attributes, mut other_attributes) =
            (TokenStream::new(), TokenStream::new());
        while let [hash, TokenTree::Group(attribute), rest @ ..] = before {
            if !is_punct(hash, '#') {
                break;
            }
            let attributes = match attribute
                .stream()
                .into_iter()
                .next()
                .map(|word| word.to_string())
                .as_deref()
            {
                Some("test") => {
                    return Err(Error(
                        attribute.span(),
                        "#[dcdpor::test] already makes this a test",
                    ))
                }
                Some("should_panic" | "ignore") => &mut harness_attributes,
                _ => &mut other_attributes,
            };
            attributes.extend(stream(&before[..2]));
            before = rest;
        }
        if let Some(word) = before
            .iter()
            .find(|token| is_word(token, "async") || is_word(token, "unsafe"))
        {
            return Err(Error(word.span(), "a model is a plain function; for a future, call dcdpor::future::block_on inside it"));
        }

        match definition {
            [_, name, TokenTree::Group(inputs), ..]
                if inputs.delimiter() == Delimiter::Parenthesis && inputs.stream().is_empty() =>
            {
                Ok(Function {
                    harness_attributes,
                    other_attributes,
                    name: name.clone().into(),
                    definition: stream(definition),
                })
            }
            _ => Err(Error(
                definition[0].span(),
                "a model has no parameters; for inputs, call dcdpor::choose inside it",
            )),
        }
    }
}
