//! Reading attribute arguments, and writing code.

use proc_macro::{Group, Ident, Literal, Span, TokenStream, TokenTree};

/// A compile error at a place in the user's code.
pub struct Error(pub Span, pub &'static str);

impl Error {
    pub fn into_tokens(self) -> TokenStream {
        let message = TokenTree::from(Literal::string(self.1));
        let at_the_cause = |mut token: TokenTree| {
            token.set_span(self.0);
            token
        };
        fill("::core::compile_error! { $0 }", &[message.into()])
            .into_iter()
            .map(at_the_cause)
            .collect()
    }
}

/// `name = value`. A name alone has the value `true`.
pub struct Argument {
    pub name: Ident,
    pub value: TokenStream,
}

pub struct Arguments(pub Vec<Argument>);

impl Arguments {
    pub fn parse(tokens: TokenStream) -> Result<Arguments, Error> {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let mut arguments: Vec<Argument> = Vec::new();
        for argument in tokens.split(|token| is_punct(token, ',')) {
            let (name, value) = match argument {
                [] => continue,
                [TokenTree::Ident(name)] => (name, fill("true", &[])),
                [TokenTree::Ident(name), equals, value @ ..]
                    if is_punct(equals, '=') && !value.is_empty() =>
                {
                    (name, stream(value))
                }
                [other, ..] => return Err(Error(other.span(), "expected `setting = value`")),
            };
            if arguments
                .iter()
                .any(|earlier| earlier.name.to_string() == name.to_string())
            {
                return Err(Error(name.span(), "this setting is given twice"));
            }
            arguments.push(Argument {
                name: name.clone(),
                value,
            });
        }
        Ok(Arguments(arguments))
    }

    pub fn take(&mut self, name: &str) -> Option<Argument> {
        let index = self
            .0
            .iter()
            .position(|argument| argument.name.to_string() == name)?;
        Some(self.0.remove(index))
    }
}

pub fn is_punct(token: &TokenTree, wanted: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == wanted)
}

pub fn is_word(token: &TokenTree, wanted: &str) -> bool {
    matches!(token, TokenTree::Ident(word) if word.to_string() == wanted)
}

pub fn stream(tokens: &[TokenTree]) -> TokenStream {
    tokens.iter().cloned().collect()
}

/// Parses `template`, with `parts[n]` in the place of each `$n`. The parts keep their spans.
pub fn fill(template: &str, parts: &[TokenStream]) -> TokenStream {
    substitute(
        template.parse().expect("a template is valid Rust tokens"),
        parts,
    )
}

fn substitute(template: TokenStream, parts: &[TokenStream]) -> TokenStream {
    let mut output = TokenStream::new();
    let mut tokens = template.into_iter();
    while let Some(token) = tokens.next() {
        output.extend(match token {
            TokenTree::Group(group) => TokenTree::from(Group::new(
                group.delimiter(),
                substitute(group.stream(), parts),
            ))
            .into(),
            _ if is_punct(&token, '$') => {
                let index = tokens
                    .next()
                    .and_then(|index| index.to_string().parse::<usize>().ok());
                parts[index.expect("a number follows `$`")].clone()
            }
            _ => token.into(),
        });
    }
    output
}
