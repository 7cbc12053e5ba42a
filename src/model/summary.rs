//! What callees are known not to do.

/// What a callee is known not to do. The default knows nothing.
///
/// A summary that a host declares is an assumption: rules are proved correct given that it is true.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    pub(crate) writes_nothing: bool,
    pub(crate) reads_nothing: bool,
    /// A bit for each argument that the callee only borrows.
    pub(crate) borrowed: u64,
    pub(crate) is_pure: bool,
    pub(crate) routine: Option<Routine>,
    pub(crate) class: Option<&'static str>,
    pub(crate) never_returns: bool,
    pub(crate) constant: Option<u64>,
    pub(crate) reads: Option<Extent>,
    pub(crate) writes: Option<Extent>,
    /// What it says of writes is only true of calls that return.
    pub(crate) unless_it_unwinds: bool,
    /// The callee is the function that is being optimized.
    pub(crate) is_itself: bool,
}

/// The first bytes that an argument points to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Extent {
    pub argument: u8,
    pub bytes: u16,
}

impl Extent {
    fn new(argument: usize, bytes: u16) -> Option<Extent> {
        Some(Extent { argument: argument.try_into().ok()?, bytes })
    }
}

/// What `memcpy` and `memmove`, or `memset`, do to the bytes at their first argument. They may return it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Routine {
    Copy,
    Fill,
}

impl Summary {
    pub(crate) const UNKNOWN: Summary = Summary {
        writes_nothing: false,
        reads_nothing: false,
        borrowed: 0,
        is_pure: false,
        routine: None,
        class: None,
        never_returns: false,
        constant: None,
        reads: None,
        writes: None,
        unless_it_unwinds: false,
        is_itself: false,
    };

    /// The callee writes no memory outside its own frame, and does not synchronize with other threads.
    #[must_use]
    pub fn writes_no_memory(self) -> Summary {
        Summary { writes_nothing: true, ..self }
    }

    /// The callee reads no memory outside its own frame, and always returns: it does not trap, unwind or loop forever.
    #[must_use]
    pub fn reads_no_memory(self) -> Summary {
        Summary { reads_nothing: true, ..self }
    }

    /// The callee may access memory through the pointer in the `argument`, counted from 0, but neither keeps nor
    /// returns it. Only the first 64 arguments can be described.
    #[must_use]
    pub fn does_not_keep(self, argument: usize) -> Summary {
        Summary { borrowed: self.borrowed | Self::bit(argument), ..self }
    }

    /// The callee [writes](Summary::writes_no_memory) and [reads](Summary::reads_no_memory) no memory, and gives the
    /// same results whenever it has the same arguments.
    #[must_use]
    pub fn pure(self) -> Summary {
        Summary { is_pure: true, ..self.writes_no_memory().reads_no_memory() }
    }

    /// Rules can name the callee as `%class`, and so assume of it the contract that their file gives that name.
    #[must_use]
    pub fn of_class(self, class: &'static str) -> Summary {
        Summary { class: Some(class), ..self }
    }

    /// Control never comes back from a call: the callee traps, unwinds, ends the process or loops forever.
    #[must_use]
    pub fn never_returns(self) -> Summary {
        Summary { never_returns: true, ..self }
    }

    /// The callee's one result is an integer that always has the low bits of `bits`.
    #[must_use]
    pub fn returns_constant(self, bits: u64) -> Summary {
        Summary { constant: Some(bits), ..self }
    }

    /// As [`Summary::writes_no_memory`], but for so many `bytes` at the pointer in the `argument`.
    #[must_use]
    pub fn writes_only(self, argument: usize, bytes: u16) -> Summary {
        Summary { writes: Extent::new(argument, bytes), ..self }
    }

    /// As [`Summary::reads_no_memory`], but for so many `bytes` at the pointer in the `argument`.
    #[must_use]
    pub fn reads_only(self, argument: usize, bytes: u16) -> Summary {
        Summary { reads: Extent::new(argument, bytes), ..self }
    }

    /// With what a rule file's contract adds.
    pub(super) fn and(self, contract: Summary) -> Summary {
        Summary {
            never_returns: self.never_returns || contract.never_returns,
            constant: self.constant.or(contract.constant),
            reads: self.reads.or(contract.reads),
            writes: self.writes.or(contract.writes),
            ..self
        }
    }

    pub(crate) fn borrows(self, argument: usize) -> bool {
        self.borrowed & Self::bit(argument) != 0
    }

    fn bit(argument: usize) -> u64 {
        if argument < 64 { 1 << argument } else { 0 }
    }
}
