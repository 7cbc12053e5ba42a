//! Finds out what a function does, for its callers. The questions are labels of `rules/summaries.rules`.

use std::sync::LazyLock;

use cranelift_codegen::ir::{Function, Value, ValueDef};

use super::{Query, Summary, Workspace};
use crate::model::{Datum, Root, Target};

struct Questions {
    writes_nothing: Query,
    reads_nothing: Query,
    is_repeatable: Query,
    borrows: Query,
    never_returns: Query,
    constant: Query,
    /// The locations that it writes on the way to a return, and those that it reads, unless more is at stake.
    writes_plainly: [Query; 2],
    reads_plainly: [Query; 2],
}

static QUESTIONS: LazyLock<Questions> = LazyLock::new(|| {
    let labels = include_str!("../../rules/summaries.rules");
    let ask = |formula| Query::with_labels(formula, labels).expect("the shipped labels are checked by tests");
    Questions {
        writes_nothing: ask("entry and not writes_memory"),
        reads_nothing: ask("entry and not reads_memory"),
        is_repeatable: ask("entry and not depends_on_its_caller"),
        borrows: ask("entry and def(X) and not kept(X)"),
        never_returns: ask("entry and not may_return"),
        constant: ask("entry and always_gives(K)"),
        writes_plainly: ["entry and not somewhere(clobbers and may_return)", "stores and shares(L) and may_return"]
            .map(ask),
        reads_plainly: ["entry and not shows_memory", "loads and shares(L)"].map(ask),
    }
});

/// A function with a fresh model.
pub(super) struct Subject<'a> {
    func: &'a Function,
    workspace: &'a mut Workspace,
}

impl<'a> Subject<'a> {
    /// Building the model resolves the aliases of `func`.
    pub fn new(func: &'a mut Function, target: Target<'_>, workspace: &'a mut Workspace) -> Subject<'a> {
        workspace.model.start();
        workspace.model.build(func, target);
        Subject { func, workspace }
    }

    /// What the one variable of `query` stands for in each answer. Nothing if finding them takes too long.
    fn answers(&mut self, query: &Query) -> Option<Vec<Datum>> {
        let mut answers = Vec::new();
        query.for_answers(self.func, self.workspace, |search, _| answers.push(query.first_binding(search)))?;
        Some(answers)
    }

    fn holds(&mut self, query: &Query) -> bool {
        self.answers(query).is_some_and(|answers| !answers.is_empty())
    }

    fn parameter(&self, value: Value) -> Option<usize> {
        match self.func.dfg.value_def(value) {
            ValueDef::Param(block, index) if Some(block) == self.func.layout.entry_block() => Some(index),
            _ => None,
        }
    }

    /// What holds of every call, however it ends.
    pub fn summary(&mut self) -> Summary {
        let writes_nothing = self.holds(&QUESTIONS.writes_nothing);
        let reads_nothing = self.holds(&QUESTIONS.reads_nothing);
        let is_pure = writes_nothing && reads_nothing && self.holds(&QUESTIONS.is_repeatable);
        let borrowed = self.answers(&QUESTIONS.borrows).unwrap_or_default().into_iter();
        let borrowed =
            borrowed.filter_map(|own| if let Datum::Value(param) = own { self.parameter(param) } else { None });
        borrowed.fold(Summary { writes_nothing, reads_nothing, is_pure, ..Summary::default() }, Summary::does_not_keep)
    }

    /// The same with more detail, for callers in the same module. What a call writes before it unwinds or traps is
    /// left out, since a plain `call` does not get to see that.
    pub fn detailed_summary(&mut self, callees_may_unwind: bool) -> Summary {
        let mut summary = self.summary();
        summary.never_returns = self.holds(&QUESTIONS.never_returns);
        if let Some([Datum::Constant(_, bits), ..]) = self.answers(&QUESTIONS.constant).as_deref() {
            summary = summary.returns_constant(*bits);
        }
        if !summary.reads_nothing
            && let Some(Some((argument, bytes))) = self.extent(&QUESTIONS.reads_plainly)
        {
            summary = summary.reads_only(argument, bytes);
        }
        if summary.writes_nothing {
            return Summary { unless_it_unwinds: callees_may_unwind, ..summary };
        }
        match self.extent(&QUESTIONS.writes_plainly) {
            Some(Some((argument, bytes))) => {
                Summary { unless_it_unwinds: true, ..summary.writes_only(argument, bytes) }
            }
            Some(None) => Summary { unless_it_unwinds: true, ..summary.writes_no_memory() },
            None => summary,
        }
    }

    /// The parameter that all the accesses go through, and how far they reach. `Some(None)` if there are none.
    fn extent(&mut self, [is_plain, accesses]: &[Query; 2]) -> Option<Option<(usize, u16)>> {
        self.holds(is_plain).then_some(())?;
        self.answers(accesses)?.into_iter().try_fold(None, |extent: Option<(usize, u16)>, access| {
            let Datum::Location(location) = access else { return None };
            let Root::Value(root) = location.root() else { return None };
            let (argument, end) =
                (self.parameter(root).filter(|_| location.offset >= 0)?, location.end().try_into().ok()?);
            let (known, bytes) = extent.unwrap_or((argument, end));
            (known == argument).then_some(Some((argument, bytes.max(end))))
        })
    }
}
