//! Results as text for another process: a list of fields, each ended by a zero.

use crate::experiment::{Call, Order, Orders};
use std::fmt::Display;
use std::str::FromStr;

pub(super) const CUT_SHORT: &str = "its result was cut short";

#[derive(Default)]
pub(super) struct Writer(pub String);

impl Writer {
    pub fn put(&mut self, field: impl Display) -> &mut Self {
        self.0 += &field.to_string().replace('\0', " ");
        self.0.push('\0');
        self
    }

    pub fn put_orders(&mut self, [first, failure]: Orders) -> &mut Self {
        self.put(first as u8).put(failure as u8)
    }

    pub fn put_call(&mut self, call: &Call) -> &mut Self {
        self.put(&call.file).put(call.line).put(call.column);
        self.put(&call.operation).put_orders(call.written)
    }
}

pub(super) struct Reader<'a>(pub &'a str);

impl Reader<'_> {
    pub fn take<T: FromStr>(&mut self) -> Option<T> {
        let field;
        (field, self.0) = self.0.split_once('\0')?;
        field.parse().ok()
    }

    pub fn take_orders(&mut self) -> Option<Orders> {
        let mut order = || Order::ALL.get(self.take::<usize>()?).copied();
        Some([order()?, order()?])
    }

    pub fn take_call(&mut self) -> Option<Call> {
        Some(Call {
            file: self.take()?,
            line: self.take()?,
            column: self.take()?,
            operation: self.take()?,
            written: self.take_orders()?,
        })
    }

    /// Takes items to the end of the text.
    pub fn take_all<T>(&mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        std::iter::from_fn(|| (!self.0.is_empty()).then(|| item(self))).collect()
    }
}
