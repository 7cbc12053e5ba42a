//! What callees are known not to do.

/// What a callee is known not to do. The default knows nothing.
///
/// A summary that a host declares is an assumption: rules are proved correct given that it is true.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    pub(crate) writes_nothing: bool,
    pub(crate) reads_nothing: bool,
    /// A bit for each argument that the callee only borrows.
    pub(super) borrowed: u64,
    pub(crate) is_pure: bool,
    pub(crate) routine: Option<Routine>,
    pub(crate) class: Option<&'static str>,
}

/// What `memcpy` and `memmove`, or `memset`, do to the bytes at their first argument. They may return it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Routine {
    Copy,
    Fill,
}

impl Summary {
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

    pub(crate) fn borrows(self, argument: usize) -> bool {
        self.borrowed & Self::bit(argument) != 0
    }

    fn bit(argument: usize) -> u64 {
        if argument < 64 { 1 << argument } else { 0 }
    }
}
