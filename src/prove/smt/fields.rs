//! Simplifies integers that are put together from fields, by extensions, constant shifts and `bor`.
//!
//! Cut at their seams, two such terms are mostly the same text. A solver would compare them bit by bit.

use super::term::{Expr, Head};
use crate::model::semantics::{Bits, Operation};

impl Expr {
    pub(super) fn is_bitwise(&self) -> bool {
        self.0.head == Head::Builtin("bvor")
    }

    /// A bit at which one field ends and the next starts.
    pub(super) fn seam(&self) -> Option<u32> {
        match (&self.0.head, &self.0.args[..]) {
            (Head::Builtin("concat") | Head::Extend { signed: false }, [.., low]) => Some(low.width()),
            (_, operands) if self.is_bitwise() => operands.iter().find_map(Expr::seam),
            _ => None,
        }
    }

    /// [`Expr::slice`], taken field by field. For the bytes of memory that would only make the outlines differ.
    pub(super) fn piece(&self, lowest: u32, width: u32) -> Expr {
        let end = lowest + width;
        match (&self.0.head, &self.0.args[..], self.seam()) {
            _ if width == self.width() => self.clone(),
            (Head::Extract(start), [whole], _) if lowest + start > 0 => whole.piece(start + lowest, width),
            (_, [a, b], Some(_)) if self.is_bitwise() => {
                a.piece(lowest, width).apply(Operation::Or, &b.piece(lowest, width))
            }
            (_, [.., low], Some(seam)) if end <= seam => low.piece(lowest, width),
            (_, [_], Some(seam)) if lowest >= seam => Expr::constant(0, width),
            (_, [narrow], Some(seam)) => narrow.piece(lowest, seam - lowest).resize(width, false),
            (_, [high, _], Some(seam)) if lowest >= seam => high.piece(lowest - seam, width),
            (_, [high, low], Some(seam)) => Expr::join([low.piece(lowest, seam - lowest), high.piece(0, end - seam)]),
            _ => self.slice(lowest, width),
        }
    }

    /// The result of an operation that only moves or joins fields.
    pub(super) fn on_fields(&self, operation: Operation, other: &Expr) -> Option<Expr> {
        let width = self.width();
        let count = other.literal().filter(|count| (1..width.into()).contains(count)).map(|count| count as u32);
        match operation {
            Operation::Or if other.literal() == Some(0) => Some(self.clone()),
            Operation::Or if self.literal() == Some(0) => Some(other.clone()),
            Operation::Shl
                if let Some(count) = count
                    && self.0.head == (Head::Extend { signed: false }) =>
            {
                Some(Expr::join([Expr::constant(0, count), self.piece(0, width - count)]))
            }
            Operation::Lshr
                if let Some(count) = count
                    && self.seam().is_some()
                    && (self.is_bitwise() || self.0.args.iter().any(|field| field.literal().is_some())) =>
            {
                Some(self.piece(count, width - count).resize(width, false))
            }
            _ => None,
        }
    }
}
