//! Shared terms, which fold what is obvious so that most dead ends never reach the solver.

use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::{BitAnd, BitOr, Not};
use std::rc::Rc;

use cranelift_codegen::ir::condcodes::IntCC;
use rustc_hash::{FxBuildHasher, FxHashSet};
use smallvec::{SmallVec, smallvec};

use super::polynomial::are_identical;
use crate::model::semantics::{Bits, Known, Operation};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Sort {
    Bool,
    Int,
    Bits(u32),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Head {
    Literal(u128),
    Builtin(&'static str),
    /// As many bits as the sort says, from this one up.
    Extract(u32),
    Extend {
        signed: bool,
    },
    /// A statement in the theory of floats, in which `$0` and so on stand for the arguments.
    Float(String),
    /// An unknown constant or function.
    Unknown(String),
}

pub(super) type Args = SmallVec<[Expr; 3]>;

#[derive(Debug)]
pub(super) struct Node {
    pub head: Head,
    pub args: Args,
    pub sort: Sort,
    /// Counts the terms in the order in which they were made.
    serial: usize,
    /// Of the first three fields. The table asks for it again each time that it grows.
    hash: u64,
}

impl PartialEq for Node {
    fn eq(&self, other: &Node) -> bool {
        (self.hash, &self.args, self.sort, &self.head) == (other.hash, &other.args, other.sort, &other.head)
    }
}

impl Eq for Node {}

impl Hash for Node {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.hash);
    }
}

/// Equal terms are one node, so they are compared and hashed by address.
#[derive(Clone, Debug)]
pub(crate) struct Expr(pub(super) Rc<Node>);

thread_local! {
    static NODES: RefCell<FxHashSet<Rc<Node>>> = RefCell::default();
    static MADE: Cell<usize> = const { Cell::new(0) };
    /// The terms that the last sweep left.
    static KEPT: Cell<usize> = const { Cell::new(0) };
}

/// So many terms fit a processor's cache.
const FEW_TERMS: usize = 20_000;

/// Frees the terms that nothing refers to, once there may be enough of them.
pub(crate) fn sweep() {
    NODES.with_borrow_mut(|nodes| {
        if nodes.len() < 2 * KEPT.get() + FEW_TERMS {
            return;
        }
        let mut unused: Vec<_> = nodes.extract_if(|node| Rc::strong_count(node) == 1).collect();
        while let Some(node) = unused.pop() {
            for arg in Rc::into_inner(node).into_iter().flat_map(|node| node.args) {
                if Rc::strong_count(&arg.0) == 2 {
                    unused.extend(nodes.take(&arg.0));
                }
            }
        }
        KEPT.set(nodes.len());
    });
}

impl PartialEq for Expr {
    fn eq(&self, other: &Expr) -> bool {
        Rc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Expr {}

impl Hash for Expr {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_usize(Rc::as_ptr(&self.0).addr());
    }
}

impl From<bool> for Expr {
    fn from(truth: bool) -> Expr {
        Expr::new(Head::Literal(truth.into()), Args::new(), Sort::Bool)
    }
}

impl Expr {
    fn new(head: Head, args: Args, sort: Sort) -> Expr {
        let hash = FxBuildHasher.hash_one((&head, &args, sort));
        let node = Node { head, args, sort, hash, serial: MADE.replace(MADE.get() + 1) };
        NODES.with_borrow_mut(|nodes| {
            Expr(nodes.get(&node).cloned().unwrap_or_else(|| {
                let node = Rc::new(node);
                nodes.insert(node.clone());
                node
            }))
        })
    }

    fn builtin(name: &'static str, args: &[&Expr], sort: Sort) -> Expr {
        Expr::new(Head::Builtin(name), args.iter().copied().cloned().collect(), sort)
    }

    /// One name must always come with the same sorts.
    pub fn unknown(name: impl Into<String>, args: &[&Expr], sort: Sort) -> Expr {
        Expr::new(Head::Unknown(name.into()), args.iter().copied().cloned().collect(), sort)
    }

    /// A statement about floats, which `args` have the bits of.
    pub fn about_floats(template: String, args: &[&Expr]) -> Expr {
        Expr::new(Head::Float(template), args.iter().copied().cloned().collect(), Sort::Bool)
    }

    pub(super) fn serial(&self) -> usize {
        self.0.serial
    }

    /// Visits this term and each one inside it, once.
    pub(super) fn visit<'a>(&'a self, visitor: &mut impl FnMut(&'a Expr)) {
        let (mut seen, mut waiting) = (FxHashSet::default(), vec![self]);
        while let Some(term) = waiting.pop() {
            visitor(term);
            waiting.extend(term.0.args.iter().filter(|arg| seen.insert(arg.serial())));
        }
    }

    /// What the unknown function of `example`, which has one argument, is applied to in this term.
    pub fn arguments_like(&self, example: &Expr) -> Vec<Expr> {
        let mut found = Vec::new();
        self.visit(&mut |term| found.extend(term.0.args.first().filter(|_| term.0.head == example.0.head).cloned()));
        found
    }

    pub fn int(number: i64) -> Expr {
        Expr::new(Head::Literal(number as u128), Args::new(), Sort::Int)
    }

    pub fn sort(&self) -> Sort {
        self.0.sort
    }

    pub fn literal(&self) -> Option<u128> {
        if let Head::Literal(bits) = self.0.head { Some(bits) } else { None }
    }

    pub fn is_false(&self) -> bool {
        self.literal() == Some(0)
    }

    pub fn equals(&self, other: &Expr) -> Expr {
        match (self.literal(), other.literal()) {
            _ if self == other => true.into(),
            (Some(_), Some(_)) => false.into(),
            (_, Some(truth)) if self.sort() == Sort::Bool => {
                if truth == 1 {
                    self.clone()
                } else {
                    !self.clone()
                }
            }
            (Some(_), None) => other.equals(self),
            (_, Some(_))
                if let (Head::Builtin("ite"), [test, yes, no]) = (&self.0.head, &self.0.args[..])
                    && (yes.literal().is_some() || no.literal().is_some()) =>
            {
                test.pick(&yes.equals(other), &no.equals(other))
            }
            _ if let (Some((a, b)), Some((c, d))) = (self.halves(), other.halves())
                && b.width() == d.width() =>
            {
                a.equals(c) & b.equals(d)
            }
            _ if are_identical(self, other) => true.into(),
            _ if let Some(seam) = [self, other].into_iter().filter(|side| side.is_bitwise()).find_map(Expr::seam) => {
                let parts = [(0, seam), (seam, self.width() - seam)];
                all(parts.map(|(lowest, width)| self.piece(lowest, width).equals(&other.piece(lowest, width))))
            }
            _ => Expr::builtin("=", &[self, other], Sort::Bool),
        }
    }

    /// The high and low parts of a concatenation.
    fn halves(&self) -> Option<(&Expr, &Expr)> {
        (self.0.head == Head::Builtin("concat")).then(|| (&self.0.args[0], &self.0.args[1]))
    }

    pub fn is(&self, number: i64) -> Expr {
        self.equals(&Expr::int(number))
    }

    pub fn implies(&self, conclusion: Expr) -> Expr {
        !self.clone() | conclusion
    }

    /// `yes` if this is true, else `no`.
    pub fn pick(&self, yes: &Expr, no: &Expr) -> Expr {
        match self.literal() {
            Some(0) => no.clone(),
            None if yes.sort() == Sort::Bool && yes.literal().or(no.literal()).is_some() => {
                match (yes.literal(), no.literal()) {
                    (Some(1), _) => self.clone() | no.clone(),
                    (Some(_), _) => !self.clone() & no.clone(),
                    (_, Some(1)) => self.implies(yes.clone()),
                    _ => self.clone() & yes.clone(),
                }
            }
            None if yes != no => Expr::builtin("ite", &[self, yes, no], yes.sort()),
            _ => yes.clone(),
        }
    }

    pub fn plus(&self, other: &Expr) -> Expr {
        if other.literal() == Some(0) { self.clone() } else { Expr::builtin("+", &[self, other], Sort::Int) }
    }

    pub fn at_most(&self, other: &Expr) -> Expr {
        match self.literal().zip(other.literal()) {
            Some((a, b)) => (a as i128 <= b as i128).into(),
            None => Expr::builtin("<=", &[self, other], Sort::Bool),
        }
    }

    pub fn below(&self, other: &Expr) -> Expr {
        !other.at_most(self)
    }

    /// Whether a bit vector has a bit set.
    pub fn is_nonzero(&self) -> Expr {
        !self.equals(&Expr::constant(0, self.width()))
    }

    /// `width` bits, from bit `lowest` up.
    pub fn slice(&self, lowest: u32, width: u32) -> Expr {
        match self.literal() {
            _ if width == self.width() => self.clone(),
            Some(bits) => Expr::constant(bits >> lowest, width),
            None if let (Head::Builtin("ite"), [test, yes, no]) = (&self.0.head, &self.0.args[..])
                && yes.halves().or(no.halves()).is_some() =>
            {
                test.pick(&yes.slice(lowest, width), &no.slice(lowest, width))
            }
            None if let Some((part, lowest)) = self.part_with(lowest, width) => part.slice(lowest, width),
            // The low bits of arithmetic on a rule's own numbers, of which the guard may fix only those.
            None if let (Head::Builtin("bvadd" | "bvsub" | "bvxor"), [a, b], 0) =
                (&self.0.head, &self.0.args[..], lowest)
                && self.is_sum_of_numbers() =>
            {
                self.with_args(smallvec![a.slice(0, width), b.slice(0, width)])
            }
            None if self.is_bitwise() && self.seam().is_some() => self.piece(lowest, width),
            None => Expr::new(Head::Extract(lowest), smallvec![self.clone()], Sort::Bits(width)),
        }
    }

    fn is_sum_of_numbers(&self) -> bool {
        match self.0.head {
            Head::Builtin("bvadd" | "bvsub" | "bvxor") => self.0.args.iter().all(Expr::is_sum_of_numbers),
            Head::Unknown(_) | Head::Literal(_) => self.0.args.is_empty(),
            _ => false,
        }
    }

    /// The operand of a concatenation or extension that has all these bits, and where they start in it.
    fn part_with(&self, lowest: u32, width: u32) -> Option<(&Expr, u32)> {
        match (&self.0.head, &self.0.args[..]) {
            (Head::Builtin("concat") | Head::Extend { .. }, [.., low]) if lowest + width <= low.width() => {
                Some((low, lowest))
            }
            (Head::Builtin("concat"), [high, low]) => Some((high, lowest.checked_sub(low.width())?)),
            _ => None,
        }
    }

    /// Joins bit vectors, the least significant first.
    pub fn join(parts: impl IntoIterator<Item = Expr>) -> Expr {
        let join = |low: Expr, high: Expr| {
            let width = low.width() + high.width();
            match low.literal().zip(high.literal()) {
                Some((below, above)) => Expr::constant(above << low.width() | below, width),
                _ => Expr::builtin("concat", &[&high, &low], Sort::Bits(width)),
            }
        };
        parts.into_iter().reduce(join).expect("every type has a byte")
    }

    /// The same operation on other operands.
    pub(super) fn with_args(&self, args: Args) -> Expr {
        match (&self.0.head, &args[..]) {
            _ if args == self.0.args => self.clone(),
            (Head::Builtin("and"), _) => all(args),
            (Head::Builtin("or"), _) => any(args),
            (Head::Builtin("not"), [inner]) => !inner.clone(),
            (Head::Builtin("="), [a, b]) => a.equals(b),
            (Head::Builtin("<="), [a, b]) => a.at_most(b),
            (Head::Builtin("ite"), [test, yes, no]) => test.pick(yes, no),
            (Head::Builtin("concat"), [high, low]) => Expr::join([low.clone(), high.clone()]),
            (Head::Extract(lowest), [whole]) => whole.slice(*lowest, self.width()),
            (Head::Extend { signed }, [narrow]) => narrow.resize(self.width(), *signed),
            (Head::Builtin(name), [a, b])
                if let Some((operation, _)) = OPERATIONS.iter().find(|(_, own)| own == name) =>
            {
                a.apply(*operation, b)
            }
            (Head::Builtin(name), [a, b]) if let Some((order, _)) = ORDERS.iter().find(|(_, own)| own == name) => {
                a.compare(*order, b).is_nonzero()
            }
            (head, _) => Expr::new(head.clone(), args, self.sort()),
        }
    }

    fn known(&self) -> Option<Known> {
        self.literal().map(|bits| Known { bits, width: self.width() })
    }
}

fn connect(name: &'static str, neutral: bool, parts: impl IntoIterator<Item = Expr>) -> Expr {
    let mut parts: Args = parts.into_iter().filter(|part| part.literal() != Some(neutral.into())).collect();
    match parts.len() {
        _ if parts.iter().any(|part| part.literal().is_some()) => (!neutral).into(),
        0 => neutral.into(),
        1 => parts.remove(0),
        _ => Expr::new(Head::Builtin(name), parts, Sort::Bool),
    }
}

pub(crate) fn all(parts: impl IntoIterator<Item = Expr>) -> Expr {
    connect("and", true, parts)
}

pub(crate) fn any(parts: impl IntoIterator<Item = Expr>) -> Expr {
    connect("or", false, parts)
}

impl BitAnd for Expr {
    type Output = Expr;

    fn bitand(self, other: Expr) -> Expr {
        all([self, other])
    }
}

impl BitOr for Expr {
    type Output = Expr;

    fn bitor(self, other: Expr) -> Expr {
        any([self, other])
    }
}

impl Not for Expr {
    type Output = Expr;

    fn not(self) -> Expr {
        match self.0.head {
            Head::Literal(truth) => (truth == 0).into(),
            Head::Builtin("not") => self.0.args[0].clone(),
            _ => Expr::builtin("not", &[&self], Sort::Bool),
        }
    }
}

const OPERATIONS: [(Operation, &str); 13] = [
    (Operation::Add, "bvadd"),
    (Operation::Sub, "bvsub"),
    (Operation::Mul, "bvmul"),
    (Operation::And, "bvand"),
    (Operation::Or, "bvor"),
    (Operation::Xor, "bvxor"),
    (Operation::Shl, "bvshl"),
    (Operation::Lshr, "bvlshr"),
    (Operation::Ashr, "bvashr"),
    (Operation::Udiv, "bvudiv"),
    (Operation::Urem, "bvurem"),
    (Operation::Sdiv, "bvsdiv"),
    (Operation::Srem, "bvsrem"),
];
const ORDERS: [(IntCC, &str); 2] = [(IntCC::SignedLessThan, "bvslt"), (IntCC::UnsignedLessThan, "bvult")];
/// Operations whose circuits are slow to build, though most proofs only need them to be functions.
pub(super) const COSTLY: [&str; 5] = ["bvmul", "bvudiv", "bvurem", "bvsdiv", "bvsrem"];

impl Bits for Expr {
    fn constant(bits: u128, width: u32) -> Expr {
        Expr::new(Head::Literal(Known::constant(bits, width).bits), Args::new(), Sort::Bits(width))
    }

    fn width(&self) -> u32 {
        if let Sort::Bits(width) = self.sort() { width } else { unreachable!("only bit vectors have a width") }
    }

    fn apply(&self, operation: Operation, other: &Expr) -> Expr {
        let (_, name) = OPERATIONS.iter().find(|(own, _)| *own == operation).expect("all are listed");
        match self.known().zip(other.known()) {
            // What a division by zero gives is never seen, but the solver has its own idea of it.
            Some((x, y)) if y.bits != 0 || !COSTLY[1..].contains(name) => {
                Expr::constant(x.apply(operation, &y).bits, x.width)
            }
            _ if matches!(operation, Operation::Add | Operation::Sub) && other.literal() == Some(0) => self.clone(),
            // A product of narrow numbers needs only a narrow multiplier, and then visibly cannot overflow.
            _ if let (Operation::Mul, &Head::Extend { signed }) = (operation, &self.0.head)
                && self.0.head == other.0.head
                && let [x, y] = [&self.0.args[0], &other.0.args[0]]
                && let width = x.width() + y.width()
                && width < self.width() =>
            {
                x.resize(width, signed).apply(operation, &y.resize(width, signed)).resize(self.width(), signed)
            }
            _ => self.on_fields(operation, other).unwrap_or_else(|| Expr::builtin(name, &[self, other], self.sort())),
        }
    }

    fn compare(&self, condition: IntCC, other: &Expr) -> Expr {
        let order = |name, a, b| Expr::builtin(name, &[a, b], Sort::Bool);
        let truth = match condition {
            _ if let Some((x, y)) = self.known().zip(other.known()) => (x.compare(condition, &y).bits == 1).into(),
            IntCC::Equal => self.equals(other),
            IntCC::NotEqual => !self.equals(other),
            IntCC::SignedLessThan => order("bvslt", self, other),
            IntCC::SignedGreaterThanOrEqual => !order("bvslt", self, other),
            IntCC::SignedGreaterThan => order("bvslt", other, self),
            IntCC::SignedLessThanOrEqual => !order("bvslt", other, self),
            IntCC::UnsignedLessThan => order("bvult", self, other),
            IntCC::UnsignedGreaterThanOrEqual => !order("bvult", self, other),
            IntCC::UnsignedGreaterThan => order("bvult", other, self),
            IntCC::UnsignedLessThanOrEqual => !order("bvult", other, self),
        };
        truth.pick(&Expr::constant(1, 1), &Expr::constant(0, 1))
    }

    fn select(&self, yes: &Expr, no: &Expr) -> Expr {
        self.is_nonzero().pick(yes, no)
    }

    fn resize(&self, width: u32, signed: bool) -> Expr {
        if width <= self.width() {
            return self.slice(0, width);
        }
        match self.known() {
            Some(known) => Expr::constant(known.resize(width, signed).bits, width),
            None if let Head::Extend { signed: inner } = self.0.head
                && (signed || !inner) =>
            {
                self.0.args[0].resize(width, inner)
            }
            None => Expr::new(Head::Extend { signed }, smallvec![self.clone()], Sort::Bits(width)),
        }
    }
}
